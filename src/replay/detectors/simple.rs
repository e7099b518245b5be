//! The detectors that need no arithmetic of their own.

use std::time::Duration;

use super::interface::FailureDetector;
use crate::{
    detector::{ConfidenceSettings, Detector, Phi},
    replay::trace::Gap,
};

/// The server's own detector.
pub(crate) struct Accrual(pub(crate) Detector, pub(crate) Phi);

impl FailureDetector for Accrual {
    fn deadline(&self) -> Duration {
        self.0.deadline(self.1)
    }

    fn observe(&mut self, gap: Gap) {
        self.0.observe(gap.length, gap.lost);
    }
}

/// A fixed timeout.
pub(crate) struct Timeout(pub(crate) Duration);

impl FailureDetector for Timeout {
    fn deadline(&self) -> Duration {
        self.0
    }

    fn observe(&mut self, _: Gap) {}
}

/// The server's confidence score, with its default rules.
pub(crate) struct ConfidenceScore {
    rules: ConfidenceSettings,
    score: f64,
    floor: f64,
}

impl ConfidenceScore {
    pub(crate) fn new(floor: f64) -> Self {
        let rules = ConfidenceSettings::default();
        Self { rules, score: rules.initial, floor }
    }
}

impl FailureDetector for ConfidenceScore {
    fn deadline(&self) -> Duration {
        self.rules.deadline(self.score, self.floor)
    }

    fn observe(&mut self, gap: Gap) {
        self.score = self.rules.after_beat(self.score, gap.length);
    }
}

#[cfg(test)]
mod tests {
    use super::{super::interface::feed, *};

    #[test]
    fn confidence_buys_fifteen_seconds_with_each_beat() {
        let mut detector = ConfidenceScore::new(0.2);
        assert_eq!(detector.deadline().as_secs(), 45);
        feed(&mut detector, &[(1000, 0); 9]);
        assert_eq!(detector.deadline().as_secs(), 120);
        feed(&mut detector, &[(46_000, 45)]);
        assert_eq!(detector.deadline().as_secs(), 90);
    }
}
