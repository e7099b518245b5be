//! What a replay asks of a failure detector.

use std::time::Duration;

use crate::replay::trace::Gap;

/// A detector with a threshold, which has seen a first beat.
pub(crate) trait FailureDetector {
    /// The time since the last beat at which it would suspect the sender.
    fn deadline(&self) -> Duration;

    /// Learns of the next beat.
    fn observe(&mut self, gap: Gap);
}

/// The nearest whole microseconds, and no less than none.
pub(super) fn duration(micros: f64) -> Duration {
    Duration::from_micros(micros.round() as u64)
}

/// Has `detector` observe `gaps`, each a length in milliseconds and a count of lost beats.
#[cfg(test)]
pub(super) fn feed(detector: &mut impl FailureDetector, gaps: &[(u64, u64)]) {
    for &(millis, lost) in gaps {
        detector.observe(Gap { length: Duration::from_millis(millis), lost });
    }
}
