//! For how long a member has had all of the cluster's records, and which tombstones it has dropped.
//!
//! A tombstone is dropped once the cluster has been at work for `cluster.tombstone_ttl` after it. A
//! member whose own period ended before that may have missed one, and still have what it buried.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use crate::monitor::{from_unix_micros, micros, unix_micros};

/// If no member has led for this long, the cluster has been down. It allows for an unsaved bookmark.
const OUTAGE: Duration = Duration::from_secs(20);

/// Its times are in microseconds since the Unix epoch, and 0 before the first. They are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct CurrentPeriod {
    /// When the first of the members from which it has its records began to lead.
    pub(crate) since: u64,
    pub(super) until: u64,
    /// When the cluster last came back from an outage.
    pub(super) resumed: u64,
    /// Tombstones from before this are dropped.
    pub(crate) horizon: u64,
    /// When some other member is last known to have led.
    #[serde(skip)]
    pub(super) others_until: u64,
}

impl CurrentPeriod {
    /// Call it while the member leads.
    pub(super) fn extend(&mut self, now: SystemTime) {
        let now = unix_micros(now);
        if self.since == 0 {
            self.since = now;
        } else if now.saturating_sub(self.until.max(self.others_until)) > micros(OUTAGE) {
            self.resumed = now;
        }
        self.until = now;
    }

    /// Lets the tombstones go that have had their time. A member that is catching up must not find
    /// itself outdated after it has had its clients, so this stops at the `earliest_end` of the periods
    /// of those that are linked.
    pub(super) fn advance_horizon(&mut self, ttl: Duration, earliest_end: Option<u64>) {
        let horizon = self.until.saturating_sub(micros(ttl)).min(earliest_end.unwrap_or(u64::MAX));
        if horizon >= self.resumed {
            self.horizon = self.horizon.max(horizon);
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
        if other.since == 0 || other.until < self.horizon {
            return None;
        }
        // A clock that is far ahead must not cost the others their data.
        let now = unix_micros(now);
        let until = other.until.min(now);
        let horizon = other.horizon.min(now.saturating_sub(micros(ttl)));
        if self.since == 0 {
            *self = Self { until, horizon, ..other };
        }
        // A cluster that was formed while this member was away has buried nothing of its.
        let is_outdated = self.until < horizon && other.since <= self.until;
        self.since = self.since.min(other.since);
        self.resumed = self.resumed.max(other.resumed).min(now);
        self.others_until = self.others_until.max(until);
        if is_outdated {
            self.until = until;
        }
        self.horizon = self.horizon.max(horizon.min(self.until));
        is_outdated.then(|| from_unix_micros(horizon))
    }
}
