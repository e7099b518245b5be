//! When the next beat is due, given how late the last one was.
//!
//! A client on a timer follows a delayed beat with an early one. A client that sleeps between
//! beats does not. A running regression of each gap on the one before tells which this is.

use crate::detector::{
    average::weight,
    saved::{Decoder, Encoder},
};

/// All in intervals, where a gap of exactly one interval has an excess of 0.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lateness {
    last_excess: f64,
    variance: f64,
    /// Of each excess with the one before.
    covariance: f64,
}

impl Default for Lateness {
    /// A tenth of an interval of jitter, and no catching up.
    fn default() -> Self {
        Self { last_excess: 0.0, variance: 0.01, covariance: 0.0 }
    }
}

impl Lateness {
    /// Learns the `nth` gap.
    pub(super) fn observe(&mut self, gap: f64, nth: u64) {
        // The next beat can make up for one interval at most, by coming at once.
        let excess = (gap - 1.0).min(1.0);
        self.variance += (excess * excess - self.variance) * weight(nth);
        self.covariance += (excess * self.last_excess - self.covariance) * weight(nth);
        self.last_excess = excess;
    }

    /// Takes the last beat as on time, when its gap says nothing about the next.
    pub(super) fn forget_last(&mut self) {
        self.last_excess = 0.0;
    }

    /// The gap to expect next, from 0 to 2.
    pub(super) fn due(&self) -> f64 {
        let catch_up = (-self.covariance / self.variance.max(f64::EPSILON)).clamp(0.0, 1.0);
        1.0 - catch_up * self.last_excess
    }

    pub(super) fn deviation(&self) -> f64 {
        self.variance.sqrt()
    }

    pub(super) fn save(&self, out: &mut Encoder) {
        out.numbers([self.last_excess, self.variance, self.covariance]);
    }

    pub(super) fn restore(saved: &mut Decoder) -> Option<Self> {
        Some(Self {
            last_excess: saved.number(-1.0..=1.0)?,
            variance: saved.number(0.0..=1.0)?,
            covariance: saved.number(-1.0..=1.0)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn due_after(pattern: &[f64]) -> f64 {
        let mut lateness = Lateness::default();
        for (nth, gap) in (1..).zip(pattern.repeat(500)) {
            lateness.observe(gap, nth);
        }
        lateness.due()
    }

    #[test]
    fn only_a_client_that_catches_up_is_expected_early() {
        assert!((due_after(&[0.5, 1.5]) - 0.5).abs() < 0.01);
        assert_eq!(due_after(&[1.0, 1.0, 1.5]), 1.0);
    }
}
