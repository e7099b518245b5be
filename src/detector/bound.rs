//! The bound on what a link can teach. Times are in microseconds.
//!
//! It is a straight line through phi 8 at the longest wait. Phi never lies below that line, so every
//! level comes in a bounded time, and the levels stay apart.

use std::time::Duration;

/// Unless the settings name another, the longest wait is the longer of these.
const DEFAULT_WAIT: f64 = 15e6;
const DEFAULT_INTERVALS: f64 = 20.0;

/// The phi that is reached at the longest wait.
const PHI_AT_WAIT: f64 = 8.0;

/// What phi gains in the longest wait. So the line begins a third of the way there, which leaves
/// the phis that a model can count, up to 3, to the model.
const SLOPE: f64 = 12.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Bound {
    pub(super) longest_wait: f64,
}

impl Bound {
    pub(super) fn new(max_wait: Option<Duration>, interval: f64) -> Self {
        let default = || DEFAULT_WAIT.max(DEFAULT_INTERVALS * interval);
        Self { longest_wait: max_wait.map_or_else(default, |wait| wait.as_micros().max(1) as f64) }
    }

    pub(super) fn phi(self, elapsed: f64) -> f64 {
        PHI_AT_WAIT + SLOPE * (elapsed / self.longest_wait - 1.0)
    }

    pub(super) fn deadline(self, phi: f64) -> f64 {
        self.longest_wait * (1.0 + (phi - PHI_AT_WAIT) / SLOPE)
    }
}
