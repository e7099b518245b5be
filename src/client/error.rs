//! What can go wrong in the SDK.

/// Why heartbeats could not be started, or their last word could not be said.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is wrong. Nothing was started.
    #[error("{0}")]
    Invalid(String),
    /// The operating system would not give the SDK its thread. Nothing was started.
    #[error("cannot start the heartbeat thread: {0}")]
    Thread(std::io::Error),
    /// No monitor acknowledged the goodbye or the failure in time. Beats have stopped all the same,
    /// so the client may be reported dead, with no reason.
    #[error("no monitor acknowledged the last message, so the client may be reported dead")]
    Unacknowledged,
}
