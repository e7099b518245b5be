//! Akka's `PhiAccrualFailureDetector`. It is the normal model with a floor under the deviation, a
//! pause added to the mean and a logistic curve for the tail, and it does not learn a gap in which
//! it suspected the sender.

use std::{f64::consts::LN_10, time::Duration};

use super::interface::{FailureDetector, duration};
use crate::{
    detector::{Phi, Window},
    replay::trace::Gap,
};

/// The odds against a beat `z` deviations late are `exp(LINEAR z + CUBIC z³)`.
const LINEAR: f64 = 1.5976;
const CUBIC: f64 = 0.070_566;

pub(crate) struct Akka {
    window: Window,
    /// The threshold, in deviations.
    z: f64,
    min_deviation: Duration,
    pause: Duration,
}

impl Akka {
    /// The defaults of Akka Cluster.
    pub(crate) const INTERVAL: Duration = Duration::from_secs(1);
    pub(crate) const MIN_DEVIATION: Duration = Duration::from_millis(100);
    pub(crate) const PAUSE: Duration = Duration::from_secs(3);

    pub(crate) fn new(
        threshold: Phi,
        interval: Duration,
        window: usize,
        min_deviation: Duration,
        pause: Duration,
    ) -> Self {
        let mut window = Window::new(window);
        for first in [interval - interval / 4, interval + interval / 4] {
            window.push(first.as_micros() as u64);
        }
        Self { window, z: z_at(threshold.get()), min_deviation, pause }
    }
}

impl FailureDetector for Akka {
    fn deadline(&self) -> Duration {
        let deviation = self.window.deviation().max(self.min_deviation.as_micros() as f64);
        duration(self.window.mean() + self.pause.as_micros() as f64 + self.z * deviation)
    }

    fn observe(&mut self, gap: Gap) {
        if gap.length < self.deadline() {
            self.window.push(gap.length.as_micros() as u64);
        }
    }
}

/// The one real root of the cubic, where the odds are `10^phi - 1`.
fn z_at(phi: f64) -> f64 {
    let log_odds = phi * LN_10 + (-(-phi * LN_10).exp_m1()).ln();
    let scale = 2.0 * (LINEAR / (3.0 * CUBIC)).sqrt();
    scale * ((3.0 * log_odds / (LINEAR * scale)).asinh() / 3.0).sinh()
}

#[cfg(test)]
mod tests {
    use super::{super::interface::feed, *};

    /// Akka's `AccrualFailureDetectorSpec` gives these to within 0.1.
    #[test]
    fn phi_is_what_akka_expects_of_itself() {
        for (z, phi) in [(0.0, 0.3), (2.0, 1.6), (4.0, 4.7), (6.0, 10.8), (7.0, 15.3)] {
            assert!((z_at(phi - 0.1)..z_at(phi + 0.1)).contains(&z), "{z}");
        }
    }

    #[test]
    fn the_floor_and_pause_count_and_a_suspected_gap_does_not() {
        let threshold = Phi::saturating(8.0);
        let mut akka = Akka::new(threshold, Akka::INTERVAL, 1000, Akka::MIN_DEVIATION, Akka::PAUSE);
        assert_eq!(akka.deadline().as_millis(), 1000 + 3000 + 1306);
        feed(&mut akka, &[(1000, 0); 1000]);
        feed(&mut akka, &[(60_000, 59)]);
        assert_eq!(akka.deadline().as_millis(), 1000 + 3000 + 522);
    }
}
