//! How much of the time that passes is excused, and so not counted against the clients.
//!
//! This is Lifeguard's local health, applied to the monitor. A tick that shares its threads with
//! the beats proves that beats are being read, and each tick lets counted time run only a little
//! further. So when the process is stopped or starved, counted time has stopped already, and
//! nothing that runs first after the thaw can raise a level.
//!
//! | The monitor is | Counted time |
//! |---|---|
//! | Ticking, with time to spare | Runs |
//! | Not ticking | Stops after [`TOLERANCE`] |
//! | Catching up after a stall, or saturated | Stands still, for as long as [`BUDGET`] lasts |
//! | Still saturated after that | Runs at a quarter of its speed, so the dead are still found |

use std::time::Duration;

use crate::monitor::{Moment, Now};

/// How often to tick.
pub(super) const TICK: Duration = Duration::from_millis(10);

/// A tick that takes longer than this to come marks a stall.
const TOLERANCE: Duration = Duration::from_millis(30);

/// After a stall, what queued up in networks and proxies gets as long again to arrive, up to this.
const MAX_SETTLING: Duration = Duration::from_millis(500);

/// The longest that counted time stands still while the monitor runs.
const BUDGET: Duration = Duration::from_secs(1);

/// The budget grows back by one part in this many of the time in which none is excused.
const REFILL_DIVISOR: u32 = 2;

const SLOWDOWN: u32 = 4;

/// Turns real time into counted time, until the next tick replaces it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Lease {
    /// All the time that has not been counted.
    pub(super) excused: Duration,
    /// Counted time stops here.
    pub(super) ceiling: Moment,
}

impl Lease {
    pub(super) fn read(self, real: Moment) -> Now {
        Now { counted: (real - self.excused).min(self.ceiling), real }
    }
}

#[derive(Debug)]
pub(crate) struct ExcusedTime {
    lease: Lease,
    last_tick: Moment,
    settled_at: Moment,
    budget: Duration,
    was_behind: bool,
}

impl ExcusedTime {
    /// Lets time run on from `counted`.
    pub(crate) fn new(real: Moment, counted: Moment) -> Self {
        Self {
            lease: Lease { excused: real.since(counted), ceiling: counted + TOLERANCE },
            last_tick: real,
            settled_at: real,
            budget: BUDGET,
            was_behind: false,
        }
    }

    /// Takes a tick, at which the threads that read beats were `saturated` or not. Gives the length
    /// of the stall that it ends, if any.
    pub(crate) fn handle_tick(&mut self, real: Moment, saturated: bool) -> Option<Duration> {
        let gap = real.since(self.last_tick);
        self.last_tick = real;
        let stall = (gap > TOLERANCE).then_some(gap);
        if stall.is_some() {
            self.settled_at = self.settled_at.max(real + gap.min(MAX_SETTLING));
        }
        let ran = gap.min(TOLERANCE);
        self.budget = match self.was_behind {
            true => self.budget.saturating_sub(ran),
            false => BUDGET.min(self.budget + ran / REFILL_DIVISOR),
        };

        self.was_behind = saturated || real < self.settled_at;
        let allowance = match self.was_behind {
            false => TOLERANCE,
            true if self.budget.is_zero() => ran / SLOWDOWN,
            true => Duration::ZERO,
        };
        let counted = self.lease.read(real).counted;
        self.lease = Lease { excused: real.since(counted), ceiling: counted + allowance };
        stall
    }

    pub(super) fn lease(&self) -> Lease {
        self.lease
    }

    /// Whether beats may be waiting unread.
    pub(super) fn is_behind(&self) -> bool {
        self.was_behind
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    /// Ticks for `span`, and says how much of it was counted.
    fn run(time: &mut ExcusedTime, span: Duration, saturated: bool) -> Duration {
        let counted = |time: &ExcusedTime| time.lease.read(time.last_tick).counted;
        let before = counted(time);
        let end = time.last_tick + span;
        while time.last_tick < end {
            time.handle_tick(time.last_tick + TICK, saturated);
        }
        counted(time).since(before)
    }

    #[test]
    fn time_stops_without_a_tick_to_say_so() {
        let mut time = ExcusedTime::new(Moment::START, Moment::START);
        assert_eq!(run(&mut time, SECOND, false), SECOND);
        let thaw = time.last_tick + 60 * SECOND;
        assert_eq!(time.lease().read(thaw).counted, Moment::START + SECOND + TOLERANCE);
        assert_eq!(time.handle_tick(thaw, false), Some(60 * SECOND));
        assert_eq!(run(&mut time, 2 * SECOND, false), 2 * SECOND - MAX_SETTLING);
    }

    #[test]
    fn lasting_saturation_slows_time_but_does_not_stop_it() {
        let mut time = ExcusedTime::new(Moment::START, Moment::START);
        assert!(run(&mut time, BUDGET, true) <= TICK);
        run(&mut time, SECOND, true);
        assert_eq!(run(&mut time, 40 * SECOND, true), 10 * SECOND);
    }

    #[test]
    fn endless_stalls_still_let_time_pass() {
        let mut time = ExcusedTime::new(Moment::START, Moment::START);
        for _ in 0..1000 {
            time.handle_tick(time.last_tick + SECOND, true);
        }
        assert!(time.lease().ceiling > Moment::START + 5 * SECOND);
    }
}
