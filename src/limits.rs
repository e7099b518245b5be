//! What a heartbeat may hold. The server enforces this, and the SDK checks it before it starts.

use std::{collections::BTreeMap, ops::RangeInclusive, time::Duration};

const MAX_ID_BYTES: usize = 256;
const MAX_LABELS: usize = 32;
const MAX_KEY_BYTES: usize = 128;
const MAX_VALUE_BYTES: usize = 256;

/// The intervals that a client may declare.
pub(crate) const INTERVALS: RangeInclusive<Duration> =
    Duration::from_millis(1)..=Duration::from_secs(24 * 3600);

/// How long a goodbye may say that the client will be away.
pub(crate) const ABSENCES: RangeInclusive<Duration> =
    Duration::from_millis(1)..=Duration::from_secs(35 * 24 * 3600);

pub(crate) const MAX_REASON_BYTES: usize = 512;

/// As much of the reason for a failure as is kept. To refuse a long one would be to miss a death.
pub(crate) fn cut_reason(reason: &str) -> &str {
    &reason[..reason.floor_char_boundary(MAX_REASON_BYTES)]
}

/// Why a string cannot be an id. The message follows the name of the field.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum IdError {
    #[error("is empty: give a name of 1 to {MAX_ID_BYTES} bytes")]
    Empty,
    #[error("is {0} bytes long: shorten it to at most {MAX_ID_BYTES}")]
    TooLong(usize),
}

pub(crate) fn check_id(id: &str) -> Result<(), IdError> {
    match id.len() {
        0 => Err(IdError::Empty),
        1..=MAX_ID_BYTES => Ok(()),
        length => Err(IdError::TooLong(length)),
    }
}

/// Why a map cannot be a set of labels. The message follows the name of the field.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum LabelError {
    #[error("has {0} entries: keep to at most {MAX_LABELS}")]
    TooMany(usize),
    #[error("has a key of {0} bytes: use 1 to {MAX_KEY_BYTES}")]
    KeyLength(usize),
    #[error("has a value of {1} bytes for {0:?}: shorten it to at most {MAX_VALUE_BYTES}")]
    ValueLength(String, usize),
}

pub(crate) fn check_labels(pairs: &BTreeMap<String, String>) -> Result<(), LabelError> {
    if pairs.len() > MAX_LABELS {
        return Err(LabelError::TooMany(pairs.len()));
    }
    for (key, value) in pairs {
        if !(1..=MAX_KEY_BYTES).contains(&key.len()) {
            return Err(LabelError::KeyLength(key.len()));
        }
        if value.len() > MAX_VALUE_BYTES {
            return Err(LabelError::ValueLength(key.clone(), value.len()));
        }
    }
    Ok(())
}

/// How often a named relay sends a batch, at the least.
pub(crate) const RELAY_PERIOD: Duration = Duration::from_millis(100);
