//! The monitor's notion of time.

use std::{
    ops::{Add, Sub},
    time::{Duration, SystemTime},
};

/// A point in monotonic time, in microseconds. Arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment(u64);

impl Moment {
    /// Where clocks start. It leaves 35 years for what happened before.
    pub(crate) const START: Self = Self(1 << 50);
    pub(crate) const NEVER: Self = Self(u64::MAX);

    pub(crate) const fn from_micros(micros: u64) -> Self {
        Self(micros)
    }

    pub(crate) const fn as_micros(self) -> u64 {
        self.0
    }

    /// The time from `earlier` to this moment, or zero if that is in fact later.
    pub(crate) const fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }
}

impl Add<Duration> for Moment {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(micros(duration)))
    }
}

impl Sub<Duration> for Moment {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(micros(duration)))
    }
}

/// `duration` in whole microseconds. It saturates.
pub(crate) fn micros(duration: Duration) -> u64 {
    duration.as_micros().try_into().unwrap_or(u64::MAX)
}

/// The whole microseconds from the Unix epoch to `time`. It saturates.
pub(crate) fn unix_micros(time: SystemTime) -> u64 {
    micros(time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default())
}

/// The reverse of [`unix_micros`].
pub(crate) fn from_unix_micros(micros: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_micros(micros)
}

/// One instant by the monitor's two clocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Now {
    /// Leaves out the time that the monitor has excused. Gaps and deadlines are in this time.
    pub(crate) counted: Moment,
    /// Never stops.
    pub(crate) real: Moment,
}

/// One instant by those, and by the wall clock.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Time {
    pub(crate) now: Now,
    pub(crate) wall: SystemTime,
}

impl Sub<Duration> for Now {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self { counted: self.counted - duration, real: self.real - duration }
    }
}
