//! Why an attempt to deliver failed.

use std::time::Duration;

use http::StatusCode;

/// It holds no secret, and no path of a URL.
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub(crate) struct Failure {
    cause: String,
    pub(crate) kind: FailureKind,
    /// How long the receiver has asked to be left alone.
    pub(crate) retry_after: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum FailureKind {
    /// The receiver did not look at the notices: it is down, or wants fewer requests.
    Unavailable,
    /// It does not take this much at once.
    TooLarge,
    /// It is gone for good, and wants no more attempts.
    Gone,
    /// The fault may be the receiver's, or in one of the notices.
    Unknown,
}

impl Failure {
    pub(super) fn new(cause: impl ToString) -> Self {
        Self::of_kind(FailureKind::Unknown, cause)
    }

    pub(crate) fn of_kind(kind: FailureKind, cause: impl ToString) -> Self {
        Self { cause: cause.to_string(), kind, retry_after: Duration::ZERO }
    }
}

impl FailureKind {
    pub(super) fn of_status(status: StatusCode) -> Self {
        match status {
            StatusCode::TOO_MANY_REQUESTS => Self::Unavailable,
            StatusCode::PAYLOAD_TOO_LARGE => Self::TooLarge,
            StatusCode::GONE => Self::Gone,
            _ => Self::Unknown,
        }
    }

    pub(crate) fn may_be_in_content(self) -> bool {
        matches!(self, Self::TooLarge | Self::Unknown)
    }
}
