//! Why an attempt to deliver failed.

use std::time::Duration;

/// It holds no secret, and no path of a URL.
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub(crate) struct Failure {
    cause: String,
    /// How long the receiver has asked to be left alone.
    pub(crate) retry_after: Duration,
}

impl Failure {
    pub(super) fn new(cause: impl ToString) -> Self {
        Self { cause: cause.to_string(), retry_after: Duration::ZERO }
    }
}
