//! The quality of a failure detector, in the terms of Chen, Toueg and Aguilera.

use std::time::Duration;

use super::trace::Trace;
use crate::detector::Phi;

const DAY: Duration = Duration::from_secs(86_400);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Score {
    /// How many beats were waited for, and how long that took.
    pub(crate) beats: usize,
    pub(crate) span: Duration,
    /// How many of them came after their deadline.
    pub(crate) mistakes: usize,
    /// The mean time from such a deadline to the beat.
    pub(crate) mistake_duration: Option<Duration>,
    /// The mean deadline: how long a death just after a beat would go unseen.
    pub(crate) detection: Duration,
    pub(crate) slowest_detection: Duration,
    /// The shortest fixed timeout that would have made no more mistakes.
    pub(crate) best_timeout: Duration,
}

impl Score {
    pub(crate) fn per_beat(&self) -> f64 {
        self.mistakes as f64 / self.beats as f64
    }

    pub(crate) fn per_day(&self) -> f64 {
        self.mistakes as f64 * DAY.div_duration_f64(self.span.max(Duration::from_micros(1)))
    }

    /// How many mistakes a threshold of `phi` allows.
    pub(crate) fn promised(&self, phi: Phi) -> f64 {
        self.beats as f64 * 10f64.powf(-phi.get())
    }

    /// Under 1, detection was sooner than by any fixed timeout that was as accurate.
    pub(crate) fn versus_timeout(&self) -> Option<f64> {
        (!self.best_timeout.is_zero()).then(|| self.detection.div_duration_f64(self.best_timeout))
    }
}

/// Scores deadlines against one trace.
#[derive(Debug)]
pub(crate) struct Scorer<'a> {
    trace: &'a Trace,
    warm_up: usize,
    /// The gaps that count, in no order.
    gaps: Vec<Duration>,
}

impl<'a> Scorer<'a> {
    /// The first `warm_up` gaps are not scored, but the last always is.
    pub(crate) fn new(trace: &'a Trace, warm_up: usize) -> Self {
        let warm_up = warm_up.min(trace.beats().len() - 2);
        Self { trace, warm_up, gaps: trace.gaps().skip(warm_up).map(|gap| gap.length).collect() }
    }

    /// Takes the deadline that each beat set.
    pub(crate) fn score(&mut self, deadlines: impl Iterator<Item = Duration>) -> Score {
        let mut span = Duration::ZERO;
        let mut wrong = Duration::ZERO;
        let mut slowest = Duration::ZERO;
        let mut mistakes = 0;
        let mut waited_micros = 0;
        for (gap, deadline) in self.trace.gaps().zip(deadlines).skip(self.warm_up) {
            span += gap.length;
            mistakes += usize::from(gap.length > deadline);
            wrong += gap.length.saturating_sub(deadline);
            waited_micros += deadline.as_micros();
            slowest = slowest.max(deadline);
        }
        let beats = self.gaps.len();
        let detection = u64::try_from(waited_micros / beats as u128).unwrap_or(u64::MAX);
        Score {
            beats,
            span,
            mistakes,
            mistake_duration: (mistakes > 0).then(|| wrong.div_f64(mistakes as f64)),
            detection: Duration::from_micros(detection),
            slowest_detection: slowest,
            best_timeout: match beats.checked_sub(mistakes + 1) {
                Some(rank) => *self.gaps.select_nth_unstable(rank).1,
                None => Duration::ZERO,
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::replay::trace::TimeHints;

    #[test]
    fn a_mistake_is_a_gap_longer_than_the_deadline_set_before_it() {
        // The gaps are 50, then 1, 5, 2 and 4 seconds.
        let trace = Trace::parse("0\n50\n51\n56\n58\n62\n", TimeHints::default()).unwrap();
        let deadlines = [0, 3, 2, 2, 3, 99].map(Duration::from_secs);
        let score = Scorer::new(&trace, 1).score(deadlines.into_iter());
        let expected = Score {
            beats: 4,
            span: Duration::from_secs(12),
            mistakes: 2,
            mistake_duration: Some(Duration::from_secs(2)),
            detection: Duration::from_millis(2500),
            slowest_detection: Duration::from_secs(3),
            best_timeout: Duration::from_secs(2),
        };
        assert_eq!(score, expected);
        assert_eq!((score.per_day(), score.versus_timeout()), (14_400.0, Some(1.25)));
        assert_eq!(score.promised(Phi::saturating(1.0)), 0.4);
    }
}
