//! The second pass over the brake, which holds actions when many clients fail together.

use std::time::Duration;

use super::{file::BrakeTable, spanned_error::SpannedError};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct BrakeSettings {
    /// The share of a group that must go quiet together.
    pub(crate) share: f64,
    pub(crate) min_clients: usize,
    /// The label whose values make the groups. With none, the fleet is one group.
    pub(crate) group_by: Option<String>,
    /// The longest that actions are held.
    pub(crate) hold: Duration,
}

/// `None` if it is off.
pub(super) fn brake(file: &BrakeTable) -> Result<Option<BrakeSettings>, SpannedError> {
    if let Some(share) = file.share.as_ref().filter(|share| share.get_ref().0 == 0.0) {
        return Err(SpannedError::at(
            share,
            "it would always be on: use more than 0, or enabled = false",
        ));
    }
    Ok(file.enabled.unwrap_or(true).then(|| BrakeSettings {
        share: file.share.as_ref().map_or(0.3, |share| share.get_ref().0),
        min_clients: file.min_clients.as_ref().map_or(50, |count| count.0 as usize),
        group_by: file.group_by.clone(),
        hold: file.hold.as_ref().map_or(Duration::from_secs(120), |time| time.0),
    }))
}
