//! When a client was last heard, and how much of the time since then counts against it.

use std::time::Duration;

use super::{Moment, Now};

/// A gap says nothing about the client if more than one part in this many of it was excused.
const EXCUSED_DIVISOR: u32 = 16;

#[derive(Clone, Copy, Debug)]
pub(super) struct LastBeat {
    /// When it came, in real time.
    arrived: Moment,
    /// The time that counts stands at `counted` until `counts_from`, and grows from there.
    counted: Duration,
    counts_from: Moment,
    /// A client gets one grace between two beats.
    had_grace: bool,
}

impl LastBeat {
    pub(super) fn at(now: Now) -> Self {
        Self {
            arrived: now.real,
            counted: Duration::ZERO,
            counts_from: now.counted,
            had_grace: false,
        }
    }

    /// A beat that came `age` ago, of which `counted` counts. That stands still for `pause`.
    pub(super) fn restore(now: Now, age: Duration, counted: Duration, pause: Duration) -> Self {
        Self {
            arrived: now.real - age.max(counted),
            counted,
            counts_from: now.counted + pause,
            had_grace: !pause.is_zero(),
        }
    }

    /// The time since the beat that counts against the client.
    pub(super) fn elapsed(&self, now: Moment) -> Duration {
        self.counted + now.since(self.counts_from)
    }

    /// The real time since the beat.
    pub(super) fn age(&self, now: Now) -> Duration {
        now.real.since(self.arrived)
    }

    /// When [`Self::elapsed`] will reach `elapsed`, or did.
    pub(super) fn moment_of(&self, elapsed: Duration) -> Moment {
        self.counts_from + elapsed - self.counted
    }

    /// Whether it has overtaken a beat that `arrived` then, by a slower way.
    pub(super) fn is_after(&self, arrived: Now) -> bool {
        self.arrived > arrived.real
    }

    /// Whether the monitor has listened ever since, so that the next beat ends a true gap.
    pub(super) fn is_gap_witnessed(&self, now: Now) -> bool {
        let age = self.age(now);
        !self.had_grace && age.saturating_sub(self.elapsed(now.counted)) <= age / EXCUSED_DIVISOR
    }

    /// Stops the count for as long as it takes not to reach `limit` before `until`.
    pub(super) fn grant_grace(&mut self, now: Moment, limit: Duration, until: Moment) {
        if !self.had_grace {
            self.had_grace = true;
            self.counted = self.elapsed(now);
            self.counts_from = now.max(until - limit.saturating_sub(self.counted));
        }
    }

    /// How much longer a grace stops the count.
    pub(super) fn pause(&self, now: Moment) -> Duration {
        self.counts_from.since(now)
    }

    /// Excuses all the time beyond `counted`, and allows another grace.
    pub(super) fn rewind(&mut self, now: Moment, counted: Duration) {
        self.counted = self.elapsed(now).min(counted);
        self.counts_from = now;
        self.had_grace = false;
    }
}
