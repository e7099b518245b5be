//! What a handle can tell of its beats.

/// How beats are getting on.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// Whether a monitor is acknowledging the beats.
    pub connected: bool,
    /// The client's level, as of the last acknowledgement.
    pub level: Option<String>,
    /// Why beats are not being heard, for people to read.
    pub error: Option<String>,
}
