//! The second pass over the expected clients.

use std::time::Duration;

use toml::Spanned;

use super::{file::ExpectedEntry, spanned_error::SpannedError};
use crate::monitor::{ClientId, Labels};

/// A client that must be there.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Expectation {
    pub(crate) id: ClientId,
    pub(crate) labels: Labels,
    /// If set, the client stands for this many healthy others with those labels.
    pub(crate) at_least: Option<usize>,
    /// How long it may take to start.
    pub(crate) within: Duration,
}

pub(super) fn expected(
    entries: &[Spanned<ExpectedEntry>],
) -> Result<Vec<Expectation>, SpannedError> {
    let mut all: Vec<Expectation> = Vec::new();
    for place in entries {
        let entry = place.get_ref();
        let labels = entry.labels.clone().map(|labels| labels.0).unwrap_or_default();
        let at_least = entry.at_least.as_ref().map(|count| count.0 as usize);
        let id = entry.id.clone().or(at_least.map(|_| format!("expected/{labels}")));
        let id =
            id.ok_or_else(|| SpannedError::at(place, "give it an id, or labels and at_least"))?;
        let id =
            ClientId::new(&id).map_err(|error| SpannedError::at(place, format!("id {error}")))?;
        if all.iter().any(|other| other.id == id) {
            return Err(SpannedError::at(place, format!("{id:?} is expected twice: remove one")));
        }
        let within = entry.within.map_or(Duration::from_secs(60), |time| time.0);
        all.push(Expectation { id, labels, at_least, within });
    }
    Ok(all)
}
