//! The one place where the monitor's time is read. [`ExcusedTime`] decides how much of it counts.

use std::{
    ops::Range,
    sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    time::{Duration, SystemTime},
};

use nix::time::{ClockId, clock_gettime};
use parking_lot::Mutex;

use super::excused_time::{ExcusedTime, Lease};
use crate::monitor::{Moment, Now, Time, micros};

/// A clock that goes on while the machine is suspended, so that a suspension shows as a stall.
#[cfg(target_os = "linux")]
const SOURCE: ClockId = ClockId::CLOCK_BOOTTIME;
#[cfg(not(target_os = "linux"))]
const SOURCE: ClockId = ClockId::CLOCK_MONOTONIC;

const LONG_STALL: Duration = Duration::from_secs(1);

/// How long it takes to read what has queued up in a stall.
const BACKLOG_TIME: Duration = Duration::from_millis(100);

/// Where real time comes from.
#[derive(Clone, Debug)]
pub(crate) enum TimeSource {
    System,
    /// The microseconds since the Unix epoch, which serve as the monotonic time too.
    #[cfg(test)]
    Fake(std::sync::Arc<AtomicU64>),
}

impl TimeSource {
    fn real(&self) -> Moment {
        match self {
            Self::System => {
                Moment::START + clock_gettime(SOURCE).expect("the system has this clock").into()
            }
            #[cfg(test)]
            Self::Fake(micros) => Moment::from_micros(micros.load(SeqCst)),
        }
    }

    fn wall(&self) -> SystemTime {
        match self {
            Self::System => SystemTime::now(),
            #[cfg(test)]
            Self::Fake(micros) => {
                SystemTime::UNIX_EPOCH + Duration::from_micros(micros.load(SeqCst))
            }
        }
    }
}

#[derive(Debug)]
pub(crate) struct Clock {
    source: TimeSource,
    started: Moment,
    /// The present [`Lease`], in microseconds.
    excused: AtomicU64,
    ceiling: AtomicU64,
    is_behind: AtomicBool,
    ticks: Mutex<Ticks>,
}

#[derive(Debug)]
struct Ticks {
    last: Moment,
    /// From the tick before the last long stall to the one after it.
    long_stall: Range<Moment>,
}

impl Clock {
    /// A clock whose counted time stands still until the first [`Self::renew`].
    pub(super) fn new(source: TimeSource) -> Self {
        let real = source.real();
        Self {
            source,
            started: real,
            excused: 0.into(),
            ceiling: real.as_micros().into(),
            is_behind: false.into(),
            ticks: Mutex::new(Ticks { last: real, long_stall: real..real }),
        }
    }

    pub(crate) fn real(&self) -> Moment {
        self.source.real()
    }

    pub(super) fn wall(&self) -> SystemTime {
        self.source.wall()
    }

    pub(super) fn time(&self) -> Time {
        Time { now: self.now(), wall: self.wall() }
    }

    pub(super) fn now(&self) -> Now {
        // A new ceiling is read only with the `excused` that goes with it, and an old one with
        // either does no harm.
        let ceiling = Moment::from_micros(self.ceiling.load(SeqCst));
        let excused = Duration::from_micros(self.excused.load(SeqCst));
        Lease { excused, ceiling }.read(self.real())
    }

    /// Lets counted time run until the stall watchdog's next tick.
    pub(crate) fn renew(&self, time: &ExcusedTime) {
        let Lease { excused, ceiling } = time.lease();
        self.excused.store(micros(excused), SeqCst);
        self.ceiling.store(ceiling.as_micros(), SeqCst);
        self.is_behind.store(time.is_behind(), SeqCst);
        let real = self.real();
        let mut ticks = self.ticks.lock();
        if real.since(ticks.last) > LONG_STALL {
            ticks.long_stall = ticks.last..real;
        }
        ticks.last = real;
    }

    /// The earliest that a beat can have come, if it was read at `read`. What is read right after
    /// a long stall may have waited all through it, and must not be passed on as news.
    pub(crate) fn earliest_arrival(&self, read: Now) -> Moment {
        let Ticks { last, long_stall } = &*self.ticks.lock();
        if read.real.since(*last) > LONG_STALL {
            *last
        } else if (long_stall.start..long_stall.end + BACKLOG_TIME).contains(&read.real) {
            long_stall.start
        } else {
            read.real
        }
    }

    pub(crate) fn started(&self) -> Moment {
        self.started
    }

    /// When the monitor began to listen: at its start, or after its last long stall.
    pub(super) fn listening_since(&self, read: Now) -> Moment {
        let Ticks { last, long_stall } = &*self.ticks.lock();
        if read.real.since(*last) > LONG_STALL { read.real } else { long_stall.end }
    }

    /// Whether time is being excused at this moment.
    pub(crate) fn is_excusing(&self) -> bool {
        self.is_behind.load(SeqCst) || self.now().counted.as_micros() == self.ceiling.load(SeqCst)
    }

    /// All the time that has been excused.
    pub(crate) fn excused(&self) -> Duration {
        let now = self.now();
        now.real.since(now.counted)
    }
}
