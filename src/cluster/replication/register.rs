//! A value that several members may write, with no lock between them: a multi-value register.
//!
//! Each version has a vector clock, and replaces those whose clocks its own covers. Versions that
//! were written unknown to each other are all kept, until one is written that has seen them all.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// How many writers a clock names. The writes of all others, up to its floor, count as seen.
const MAX_WRITERS: usize = 16;

/// By writer, the time of its latest write that has been seen, in microseconds. It is stored.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Clock {
    /// Each is after the floor.
    writes: BTreeMap<u64, u64>,
    floor: u64,
}

impl Clock {
    fn covers(&self, other: &Self) -> bool {
        let seen = |writer| self.writes.get(writer).copied().unwrap_or(self.floor);
        self.floor >= other.floor && other.writes.iter().all(|(writer, &time)| seen(writer) >= time)
    }

    fn join(&mut self, other: &Self) {
        self.floor = self.floor.max(other.floor);
        for (&writer, &time) in &other.writes {
            let seen = self.writes.entry(writer).or_default();
            *seen = time.max(*seen);
        }
    }

    /// Adds a write at `now`, or just after the latest if that is later.
    fn tick(&mut self, writer: u64, now: u64) {
        self.writes.insert(writer, now.max(self.latest().saturating_add(1)));
        let mut times: Vec<_> = self.writes.values().copied().collect();
        times.sort_unstable();
        self.floor = self.floor.max(times.into_iter().nth_back(MAX_WRITERS).unwrap_or_default());
        self.writes.retain(|_, time| *time > self.floor);
    }

    pub(super) fn latest(&self) -> u64 {
        self.writes.values().copied().fold(self.floor, u64::max)
    }
}

/// Its versions are in the order of their clocks, of which none covers another. It is stored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Register<T>(Vec<(Clock, T)>);

impl<T> Default for Register<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Register<T> {
    /// The register with `value` in place of all of its versions. No two runs may be one `writer`.
    pub(super) fn written(&self, writer: u64, now: u64, value: T) -> Self {
        let mut clock = Clock::default();
        for (seen, _) in &self.0 {
            clock.join(seen);
        }
        clock.tick(writer, now);
        Self(vec![(clock, value)])
    }

    /// It is commutative, associative and idempotent.
    pub(super) fn merge(mut self, other: Self) -> Self {
        for (clock, value) in other.0 {
            if !self.0.iter().any(|(own, _)| own.covers(&clock)) {
                self.0.retain(|(own, _)| !clock.covers(own));
                self.0.push((clock, value));
            }
        }
        self.0.sort_by(|(a, _), (b, _)| a.cmp(b));
        self
    }

    pub(super) fn versions(&self) -> impl Iterator<Item = (&Clock, &T)> {
        self.0.iter().map(|(clock, value)| (clock, value))
    }

    /// The time of the latest write.
    pub(super) fn latest(&self) -> u64 {
        self.0.iter().map(|(clock, _)| clock.latest()).max().unwrap_or_default()
    }

    /// The same, leaving out those of `writer`.
    pub(super) fn latest_by_others(&self, writer: u64) -> u64 {
        let writes = self.0.iter().flat_map(|(clock, _)| &clock.writes);
        writes.filter(|(one, _)| **one != writer).map(|(_, &time)| time).max().unwrap_or_default()
    }
}
