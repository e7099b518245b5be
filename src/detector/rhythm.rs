//! Classifies each gap, and keeps the interval between beats: a running mean that stalls and bursts
//! leave alone, and that a lasting change replaces outright. Times are in microseconds.

use super::{
    average::weight,
    gap::{ClassifiedGap, GapKind},
    prior::{OFF_BEAT, Prior, clamp},
};

/// A gap of more than this many intervals is a stall. It would swamp the mean.
const STALL: f64 = 4.0;

/// This many short gaps in a row make up for a gap just short of a stall. More are a burst.
const CATCH_UP: u32 = 3;

/// How many gaps in a row show a new rhythm. Even of wholly random (Poisson) arrivals, only about
/// 1 in 100,000 starts such a run.
const LASTING_STALLS: u32 = 3;
const LASTING_LONG: u32 = 8;
const LASTING_SHORT: u32 = 16;

/// Held beats drain at the speed of the network. Short gaps that go on for longer are no burst.
const LONGEST_BURST: f64 = 2e6;

/// Half the shortest supported interval. Beats closer than this were sent or held together.
const TOGETHER: f64 = 500.0;

/// The latest gaps in a row that did not fit the interval.
#[derive(Clone, Copy, Debug)]
enum GapRun {
    None,
    /// No interval was declared, and fewer than three gaps have been seen.
    Guessing {
        count: u32,
        shortest: f64,
        longest: f64,
    },
    Long {
        count: u32,
        shortest: f64,
    },
    /// These wait to enter the mean until it is known whether they are a burst.
    Short {
        count: u32,
        total: f64,
        longest: f64,
    },
}

#[derive(Clone, Debug)]
pub(super) struct Rhythm {
    interval: f64,
    /// As in [`Prior`].
    declared: f64,
    /// How many gaps have entered the mean since it was last replaced.
    age: u64,
    /// How many more beats the last stall may have held back.
    backlog: u32,
    run: GapRun,
}

impl Rhythm {
    /// `age` is how many gaps the prior rests on.
    pub(super) fn new(prior: Prior, age: u64) -> Self {
        let guessing = GapRun::Guessing { count: 0, shortest: f64::MAX, longest: 0.0 };
        let run = if prior.is_known { GapRun::None } else { guessing };
        Self { interval: prior.interval, declared: prior.declared, age, backlog: 0, run }
    }

    pub(super) fn interval(&self) -> f64 {
        self.interval
    }

    pub(super) fn age(&self) -> u64 {
        self.age
    }

    pub(super) fn is_guess(&self) -> bool {
        matches!(self.run, GapRun::Guessing { count: 0, .. })
    }

    /// What a model is to expect from now on.
    pub(super) fn prior(&self) -> Prior {
        Prior { interval: self.interval, is_known: !self.is_guess(), declared: self.declared }
    }

    /// The declared interval, unless the client has settled to a slower one or declared none.
    pub(super) fn lasting_interval(&self) -> f64 {
        if self.prior().is_as_declared() { self.declared } else { self.interval }
    }

    /// Takes a gap in which `lost` beats never came. One beyond `longest` is an outage.
    pub(super) fn classify(&mut self, gap: f64, lost: u64, longest: f64) -> ClassifiedGap {
        let intervals = gap / self.interval;
        // Sequence numbers are believed only as far as the clock bears them out.
        let beats = match lost {
            0 => 1.0,
            _ => intervals.round().clamp(1.0, lost as f64 + 1.0),
        };
        let each = gap / beats;
        let per_beat = each / self.interval;
        let by_length = if intervals <= STALL {
            GapKind::Ordinary
        } else if gap <= longest {
            GapKind::Stall
        } else {
            GapKind::Outage
        };
        let by_run = match self.run {
            GapRun::Guessing { .. } if gap < TOGETHER => Some(GapKind::Unknown),
            GapRun::Guessing { count, shortest, longest } => {
                self.guess(gap, count + 1, shortest, longest);
                Some(GapKind::Unknown)
            }
            _ if each * OFF_BEAT < self.interval => self.observe_short(each),
            _ => self.observe_full(each, beats),
        };
        let begins_run =
            matches!(self.run, GapRun::Long { count: 1, .. } | GapRun::Short { count: 1, .. });
        ClassifiedGap {
            kind: by_run.unwrap_or(by_length),
            length: gap,
            intervals,
            per_beat,
            begins_run,
            has_skips: false,
        }
    }

    /// Errs on the long side until there are three gaps, and then takes the middle one: the first
    /// is often cut short by a slow connect.
    fn guess(&mut self, gap: f64, count: u32, shortest: f64, longest: f64) {
        self.run =
            GapRun::Guessing { count, shortest: shortest.min(gap), longest: longest.max(gap) };
        match count {
            1 => self.set_interval(gap.max(self.interval)),
            2 => self.set_interval(gap.max(longest)),
            _ => self.start_over(gap.clamp(shortest, longest)),
        }
    }

    fn observe_short(&mut self, gap: f64) -> Option<GapKind> {
        if self.backlog > 0 {
            self.backlog -= 1;
            self.run = GapRun::None;
            return Some(GapKind::Backlog);
        }
        let (count, total, longest) = match self.run {
            GapRun::Short { count, total, longest } => {
                (count.saturating_add(1), total + gap, longest.max(gap))
            }
            _ => (1, gap, gap),
        };
        // A client may beat more often than it declared, and is not held to that.
        let may_speed_up = !self.prior().is_as_declared();
        if count >= LASTING_SHORT && total > LONGEST_BURST && may_speed_up {
            self.start_over(longest.max(self.declared));
            return Some(GapKind::NewRhythm);
        }
        self.run = GapRun::Short { count, total, longest };
        (count > CATCH_UP).then_some(GapKind::Burst)
    }

    /// Takes a gap that is not short, in which `beats` were sent `each` apart.
    fn observe_full(&mut self, each: f64, beats: f64) -> Option<GapKind> {
        let ratio = each / self.interval;
        if let GapRun::Short { count: count @ ..=CATCH_UP, total, .. } = self.run {
            for _ in 0..count {
                self.average(total / f64::from(count));
            }
        }
        self.run = match self.run {
            _ if ratio <= OFF_BEAT => GapRun::None,
            GapRun::Long { count, shortest } => {
                GapRun::Long { count: count + 1, shortest: shortest.min(each) }
            }
            _ => GapRun::Long { count: 1, shortest: each },
        };
        if let GapRun::Long { count, shortest } = self.run {
            let stalls = shortest > STALL * self.interval;
            let lasting = if stalls { LASTING_STALLS } else { LASTING_LONG };
            if count >= lasting {
                self.start_over(shortest);
                return Some(GapKind::NewRhythm);
            }
        }
        if ratio > STALL {
            self.backlog = ((ratio - 1.0) * beats).ceil() as u32;
        } else {
            self.backlog = 0;
            self.average(each);
        }
        None
    }

    fn average(&mut self, gap: f64) {
        self.age = self.age.saturating_add(1);
        self.set_interval(self.interval + (gap - self.interval) * weight(self.age));
    }

    fn start_over(&mut self, interval: f64) {
        self.set_interval(interval);
        self.age = 0;
        self.backlog = 0;
        self.run = GapRun::None;
    }

    fn set_interval(&mut self, interval: f64) {
        self.interval = clamp(interval);
    }
}
