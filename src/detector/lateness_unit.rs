//! How long it takes, beyond phi 3, for a punctual client's phi to rise by 1.
//!
//! For any other client that is an interval, since a beat that is missing may have been lost or
//! skipped, and only the next can show. A punctual client skips none, and its stream loses none. What
//! delays its beats, such as a retransmission or a new connection, takes seconds at any interval.

use std::time::Duration;

const SHORTEST: Duration = Duration::from_secs(1);

/// A client that beats seldom has asked for no haste, and may be a device that sleeps.
const UNITS_IN_INTERVAL: u32 = 10;

/// It is never longer than the `interval`.
pub(crate) fn lateness_unit(interval: Duration) -> Duration {
    (interval / UNITS_IN_INTERVAL).max(SHORTEST).min(interval)
}
