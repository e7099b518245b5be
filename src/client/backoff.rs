//! How long to wait before dialling again.

use std::time::Duration;

/// Waits that are random from the first, so that a fleet cut off together does not return
/// together. They stay short, since every moment away counts against the client.
#[derive(Debug)]
pub(super) struct Backoff {
    first: Duration,
    longest: Duration,
    limit: Duration,
}

impl Backoff {
    const MAX: Duration = Duration::from_secs(2);

    /// The first wait is at most half of the `unit` in which a beat's lateness counts, so that a
    /// failover loses no beat. No wait is longer than a unit or a second, whichever is more.
    pub(super) fn new(unit: Duration) -> Self {
        let first = (unit / 2).clamp(Duration::from_millis(50), Self::MAX);
        let longest = unit.clamp(Duration::from_secs(1), Self::MAX).min(first * 8);
        Self { first, longest, limit: first }
    }

    pub(super) fn next(&mut self) -> Duration {
        let wait = self.limit.mul_f64(fastrand::f64());
        self.limit = (self.limit * 2).min(self.longest);
        wait
    }

    pub(super) fn reset(&mut self) {
        self.limit = self.first;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_are_spread_from_the_first_try_and_stay_bounded() {
        fastrand::seed(1);
        let mut backoff = Backoff::new(Duration::from_secs(1));
        let mut tenths = [0; 5];
        for _ in 0..1000 {
            backoff.reset();
            tenths[backoff.next().as_millis() as usize / 100] += 1;
        }
        assert!(tenths.iter().all(|count| (150..250).contains(count)), "{tenths:?}");

        let longest = (0..100).map(|_| backoff.next()).max().unwrap();
        assert!((Duration::from_millis(900)..Duration::from_secs(1)).contains(&longest));
    }
}
