//! The interval that a model starts from.

use std::{ops::RangeInclusive, time::Duration};

/// The intervals that a model works with, in microseconds: from one tick to about 12 days.
pub(super) const INTERVALS: RangeInclusive<f64> = 1.0..=(1u64 << 40) as f64;

/// The interval assumed of a client that has declared none and shown none yet.
const GUESS: Duration = Duration::from_secs(1);

/// A gap this many times longer or shorter than the interval is nearer to another rhythm: half
/// way to the next beat.
pub(super) const OFF_BEAT: f64 = 1.5;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Prior {
    /// In microseconds, within [`INTERVALS`].
    pub(super) interval: f64,
    /// Whether the client named or has shown the interval, or it is a guess.
    pub(super) is_known: bool,
    /// The interval that the client declared, or 0. No shorter one is ever expected of it.
    pub(super) declared: f64,
}

impl Prior {
    pub(super) fn new(declared: Option<Duration>) -> Self {
        let interval = clamp(declared.unwrap_or(GUESS).as_micros() as f64);
        let is_known = declared.is_some();
        Self { interval, is_known, declared: if is_known { interval } else { 0.0 } }
    }

    /// For the same client, once it has shown `interval`.
    pub(super) fn at(self, interval: f64) -> Self {
        Self { interval: clamp(interval), is_known: true, ..self }
    }

    /// The interval that deadlines rest on.
    pub(super) fn expected(self) -> f64 {
        self.interval.max(self.declared)
    }

    /// False if the client has settled to a slower interval than it declared, or declared none.
    pub(super) fn is_as_declared(self) -> bool {
        self.interval <= OFF_BEAT * self.declared
    }
}

/// The nearest interval that a model works with.
pub(super) fn clamp(interval: f64) -> f64 {
    interval.clamp(*INTERVALS.start(), *INTERVALS.end())
}
