//! For how long a member has had all of the cluster's records.
//!
//! A tombstone is dropped once it is older than the end of this period by `cluster.tombstone_ttl`. A
//! member whose own period ended before that may have missed one, and still have what it buried.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use crate::monitor::{from_unix_micros, micros, unix_micros};

/// Its times are in microseconds since the Unix epoch, and 0 before the first. They are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct CurrentPeriod {
    /// When the first of the members from which it has its records began to lead.
    pub(super) since: u64,
    pub(super) until: u64,
}

impl CurrentPeriod {
    /// Call it while the member leads.
    pub(super) fn extend(&mut self, now: SystemTime) {
        self.until = unix_micros(now);
        if self.since == 0 {
            self.since = self.until;
        }
    }

    /// Takes another member's period. If that shows this member to have been away for too long, it
    /// gives the time before which all that it knows is outdated.
    pub(super) fn compare(
        &mut self,
        other: Self,
        now: SystemTime,
        ttl: Duration,
    ) -> Option<SystemTime> {
        // A clock that is far ahead must not cost the others their data.
        let other = Self { until: other.until.min(unix_micros(now)), ..other };
        if other.since == 0 || other.until < self.horizon(ttl) {
            return None;
        }
        if self.since == 0 {
            *self = other;
        }
        // A cluster that was formed while this member was away has buried nothing of its.
        let is_outdated = self.until < other.horizon(ttl) && other.since <= self.until;
        self.since = self.since.min(other.since);
        if !is_outdated {
            return None;
        }
        self.until = other.until;
        Some(from_unix_micros(other.horizon(ttl)))
    }

    /// Tombstones from before this are dropped.
    pub(crate) fn horizon(self, ttl: Duration) -> u64 {
        self.until.saturating_sub(micros(ttl))
    }
}
