//! A client's word that it has failed.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::limits::cut_reason;

#[derive(Clone, Debug)]
pub(crate) struct FailureReport {
    pub(crate) reason: Reason,
    /// Whether the program has ended. If not, its check has failed or is still running.
    pub(crate) is_fatal: bool,
}

/// Why a client has failed. It is short, is never empty, and may hold any character.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub(crate) struct Reason(Arc<str>);

impl Reason {
    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    /// As the API and the notices have it, where none is empty.
    pub(crate) fn or_empty(reason: Option<&Self>) -> String {
        reason.map(Self::as_str).unwrap_or_default().to_owned()
    }
}

impl From<&str> for Reason {
    fn from(text: &str) -> Self {
        let text = cut_reason(text.trim());
        Self(if text.is_empty() { "it gave no reason" } else { text }.into())
    }
}

impl From<String> for Reason {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

impl From<Reason> for String {
    fn from(reason: Reason) -> Self {
        reason.as_str().to_owned()
    }
}
