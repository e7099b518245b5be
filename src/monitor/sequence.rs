//! What sequence numbers reveal: repeats, losses, and beats that sat in a queue.

use std::time::Duration;

use super::Moment;

/// The loss rate is an average over roughly this many arrivals.
const LOSS_MEMORY: f32 = 200.0;

/// One gap counts as at most this many losses, so that an outage is soon forgotten.
const MAX_LOSSES: u64 = 200;

/// A beat lags if it took this many times as long as its number accounts for.
const LAG_FACTOR: f64 = 2.0;

/// One or two lagging beats are a stall. From this many in a row, a queue is draining more slowly
/// than it was filled, and what comes out of it says nothing about the present.
const STALE_FROM: u8 = 3;

/// After this many in a row it is no queue: the client is slower than it declared.
const LASTING_FROM: u8 = 32;

/// How a beat stands to those before it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Order {
    /// New, and `lost` beats before it never came.
    Next { lost: u64 },
    /// New, but the time since the last beat that counted is not a gap between two beats.
    Resumed,
    /// New, and the client has settled to beating at this slower pace.
    Slowed(Duration),
    /// A repeat, overtaken by a later beat, or stale.
    Ignored,
}

#[derive(Clone, Debug)]
pub(super) struct SequenceTracker {
    highest: u64,
    arrived: Moment,
    /// Decaying counts of beats.
    due: f32,
    lost: f32,
    /// How many beats in a row have lagged, and behind what pace.
    lagging: u8,
    pace: Duration,
}

impl SequenceTracker {
    pub(super) fn new(now: Moment, sequence: u64) -> Self {
        Self {
            highest: sequence,
            arrived: now,
            due: 1.0,
            lost: 0.0,
            lagging: 0,
            pace: Duration::ZERO,
        }
    }

    pub(super) fn highest(&self) -> u64 {
        self.highest
    }

    pub(super) fn loss(&self) -> f64 {
        f64::from(self.lost / self.due)
    }

    /// Places a beat after a gap that the monitor did not witness. What was lost in it may be the
    /// monitor's own doing.
    pub(super) fn resume(&mut self, now: Moment, sequence: u64) -> Order {
        if (1..=self.highest).contains(&sequence) {
            return Order::Ignored;
        }
        self.note(now, sequence);
        self.lagging = 0;
        Order::Resumed
    }

    /// Places a beat. `pace` is the time that one step of the sequence should take, if the client
    /// has promised one.
    pub(super) fn place(&mut self, now: Moment, sequence: u64, pace: Option<Duration>) -> Order {
        if sequence == 0 || self.highest == 0 {
            self.note(now, sequence);
            return Order::Next { lost: 0 };
        }
        if sequence <= self.highest {
            return Order::Ignored;
        }
        let steps = sequence - self.highest;
        let gap = now.since(self.arrived);
        self.note(now, sequence);

        let lost = (steps - 1).min(MAX_LOSSES) as f32;
        let keep = 1.0 - LOSS_MEMORY.recip();
        self.due = self.due * keep + lost + 1.0;
        self.lost = self.lost * keep + lost;

        if self.lagging == 0 {
            self.pace = pace.unwrap_or(Duration::MAX);
        }
        let was_stale = self.lagging >= STALE_FROM;
        let lags = gap.as_secs_f64() > LAG_FACTOR * steps as f64 * self.pace.as_secs_f64();
        self.lagging = if lags { self.lagging + 1 } else { 0 };
        match self.lagging {
            LASTING_FROM.. => {
                self.lagging = 0;
                Order::Slowed(gap.div_f64(steps as f64))
            }
            STALE_FROM.. => Order::Ignored,
            _ if was_stale => Order::Resumed,
            _ => Order::Next { lost: steps - 1 },
        }
    }

    fn note(&mut self, now: Moment, sequence: u64) {
        self.highest = sequence;
        self.arrived = now;
    }
}
