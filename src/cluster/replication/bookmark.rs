//! How far a member has got with the others, as it is kept over a restart.

use serde::{Deserialize, Serialize};

use crate::{cluster::membership::CurrentPeriod, store::Document};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Bookmark {
    pub(crate) period: CurrentPeriod,
    /// The time up to which it wants no history, in microseconds since the Unix epoch.
    pub(crate) history_floor: u64,
}

impl Document for Bookmark {
    const KIND: &str = "bookmark";
}
