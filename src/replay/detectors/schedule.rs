//! The detectors that expect each beat by the sender's schedule, and not by the beat before.
//!
//! - Chen, Toueg and Aguilera, "On the Quality of Service of Failure Detectors" (2002).
//! - Bertier, Marin and Sens, "Implementation and Performance Evaluation of an Adaptable Failure
//!   Detector" (2002), without the step that lengthens the timeout for good after each mistake.
//!
//! Times are in microseconds.

use std::{collections::VecDeque, time::Duration};

use super::interface::{FailureDetector, duration};
use crate::replay::trace::Gap;

/// How far each error moves Bertier's estimates, and their weights in the margin.
const GAMMA: f64 = 0.1;
const BETA: f64 = 1.0;
const DEVIATIONS: f64 = 4.0;

/// How late the latest beats were against a schedule that starts with the first.
struct Schedule {
    period: f64,
    window: usize,
    offsets: VecDeque<f64>,
    sum: f64,
    last: f64,
}

impl Schedule {
    fn new(period: Duration, window: usize) -> Self {
        let period = period.as_secs_f64() * 1e6;
        Self { period, window, offsets: [0.0].into(), sum: 0.0, last: 0.0 }
    }

    /// The expected gap to the beat that follows `lost` lost ones.
    fn expected(&self, lost: u64) -> f64 {
        self.sum / self.offsets.len() as f64 - self.last + self.sending(lost)
    }

    fn observe(&mut self, gap: Gap) {
        self.last += gap.length.as_micros() as f64 - self.sending(gap.lost);
        self.offsets.push_back(self.last);
        self.sum += self.last;
        if self.offsets.len() > self.window {
            self.sum -= self.offsets.pop_front().unwrap_or_default();
        }
    }

    fn sending(&self, lost: u64) -> f64 {
        (lost as f64 + 1.0) * self.period
    }
}

/// The expected arrival plus a constant margin.
pub(crate) struct Chen {
    schedule: Schedule,
    margin: f64,
}

impl Chen {
    pub(crate) fn new(period: Duration, window: usize, margin: Duration) -> Self {
        Self { schedule: Schedule::new(period, window), margin: margin.as_micros() as f64 }
    }
}

impl FailureDetector for Chen {
    fn deadline(&self) -> Duration {
        duration(self.schedule.expected(0) + self.margin)
    }

    fn observe(&mut self, gap: Gap) {
        self.schedule.observe(gap);
    }
}

/// The expected arrival plus a margin that follows its errors, as TCP's timeout follows delay.
pub(crate) struct Bertier {
    schedule: Schedule,
    delay: f64,
    deviation: f64,
}

impl Bertier {
    pub(crate) fn new(period: Duration, window: usize) -> Self {
        Self { schedule: Schedule::new(period, window), delay: 0.0, deviation: 0.0 }
    }
}

impl FailureDetector for Bertier {
    fn deadline(&self) -> Duration {
        duration(self.schedule.expected(0) + BETA * self.delay + DEVIATIONS * self.deviation)
    }

    fn observe(&mut self, gap: Gap) {
        let error = gap.length.as_micros() as f64 - self.schedule.expected(gap.lost) - self.delay;
        self.delay += GAMMA * error;
        self.deviation += GAMMA * (error.abs() - self.deviation);
        self.schedule.observe(gap);
    }
}

#[cfg(test)]
mod tests {
    use super::{super::interface::feed, *};

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn chen_expects_the_mean_offset_of_the_window() {
        // Beats 0, 1, 3 and 4 arrive at 0, 1.3, 3 and 4.6 s. The last three are 0.3 s late on
        // average, so beat 5 is expected at 5.3 s and suspected at 5.55 s.
        let mut chen = Chen::new(SECOND, 3, SECOND / 4);
        feed(&mut chen, &[(1300, 0), (1700, 1), (1600, 0)]);
        assert_eq!(chen.deadline(), Duration::from_millis(5550 - 4600));
    }

    #[test]
    fn bertier_s_margin_follows_its_errors() {
        // Beat 1 is 200 ms late: delay and deviation are both 20, and beat 2 is expected at 2.1 s.
        let mut bertier = Bertier::new(SECOND, 1000);
        feed(&mut bertier, &[(1200, 0)]);
        assert_eq!(bertier.deadline(), Duration::from_millis(2100 + 20 + 4 * 20 - 1200));
        // Beat 3 comes next, just as expected. The error is -20: delay 18, deviation still 20.
        feed(&mut bertier, &[(1900, 1)]);
        assert_eq!(bertier.deadline(), Duration::from_millis(4100 + 18 + 4 * 20 - 3100));
    }
}
