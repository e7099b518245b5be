//! The confidence score: a slow measure of reliability that beats raise and long gaps lower.
//!
//! Unlike phi it remembers, so a client that keeps dropping out scores low even just after a beat.

use std::time::Duration;

/// The rules of the score, which always stays within 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ConfidenceSettings {
    /// The score at a client's first beat.
    pub(crate) initial: f64,
    /// What each later beat adds.
    pub(crate) gain: f64,
    /// What each whole `period` without a beat takes away. Above 0.
    pub(crate) loss: f64,
    /// Above 0.
    pub(crate) period: Duration,
}

impl Default for ConfidenceSettings {
    fn default() -> Self {
        Self { initial: 0.5, gain: 0.1, loss: 0.1, period: Duration::from_secs(15) }
    }
}

impl ConfidenceSettings {
    /// The score when `elapsed` has passed since the last beat, given the `score` at that beat.
    pub(crate) fn without_beat(&self, score: f64, elapsed: Duration) -> f64 {
        clamp_and_round(score - elapsed.div_duration_f64(self.period).floor() * self.loss)
    }

    /// The score once a beat has ended `gap`.
    pub(crate) fn after_beat(&self, score: f64, gap: Duration) -> f64 {
        clamp_and_round(self.without_beat(score, gap) + self.gain)
    }

    /// The time since the last beat at which `score` has fallen to `floor` or below.
    pub(crate) fn deadline(&self, score: f64, floor: f64) -> Duration {
        let periods = ((score - floor) / self.loss - 1e-6).ceil();
        self.period.saturating_mul(periods as u32)
    }
}

/// Clamps and rounds, so that 0.5 less three tenths is 0.2 and not a hair beside it.
fn clamp_and_round(score: f64) -> f64 {
    (score.clamp(0.0, 1.0) * 1e9).round() / 1e9
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn beats_add_a_tenth_and_each_fifteen_seconds_without_one_take_a_tenth() {
        let rules = ConfidenceSettings::default();
        let after = |seconds| rules.without_beat(0.5, Duration::from_secs(seconds));
        assert_eq!([after(14), after(15), after(45), after(999)], [0.5, 0.4, 0.2, 0.0]);
        assert_eq!(rules.after_beat(0.5, Duration::from_secs(1)), 0.6);
        assert_eq!(rules.after_beat(1.0, Duration::from_secs(1)), 1.0);
    }

    #[test]
    fn the_deadline_is_when_the_score_reaches_the_floor() {
        let rules = ConfidenceSettings::default();
        assert_eq!(rules.deadline(0.5, 0.2), Duration::from_secs(45));
        assert_eq!(rules.deadline(1.0, 0.25), Duration::from_secs(120));
        assert_eq!(rules.deadline(0.1, 0.2), Duration::ZERO);
    }
}
