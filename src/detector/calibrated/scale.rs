//! From microseconds since the last beat to the units that the model works in, and back.
//!
//! A beat is due at 1 unit. A punctual client's unit may be shorter than its interval, and then the
//! units begin only that long before the beat is due.

use std::time::Duration;

use crate::detector::{lateness_unit::lateness_unit, prior::Prior};

#[derive(Clone, Copy, Debug)]
pub(super) struct Scale {
    /// The time at which the units begin.
    origin: f64,
    pub(super) unit: f64,
}

impl Scale {
    /// A punctual client's beats come by a timer, so its interval is the declared one and not a mean.
    /// One that is much slower than that has not kept its promise.
    pub(super) fn new(rhythm: Prior, is_punctual: bool) -> Self {
        if is_punctual && rhythm.is_as_declared() {
            let declared = Duration::from_micros(rhythm.declared as u64);
            let unit = lateness_unit(declared).as_micros() as f64;
            if unit < rhythm.declared {
                return Self { origin: rhythm.declared - unit, unit };
            }
        }
        Self::of_intervals(rhythm.expected())
    }

    pub(super) fn of_intervals(interval: f64) -> Self {
        Self { origin: 0.0, unit: interval }
    }

    pub(super) fn is_in_intervals(self) -> bool {
        self.origin == 0.0
    }

    pub(super) fn interval(self) -> f64 {
        self.origin + self.unit
    }

    pub(super) fn to_units(self, time: f64) -> f64 {
        (time - self.origin).max(0.0) / self.unit
    }

    pub(super) fn to_time(self, units: f64) -> f64 {
        self.origin + units * self.unit
    }
}
