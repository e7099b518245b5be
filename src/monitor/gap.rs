//! What a beat means, and the gap that it ends. That is decided here, once for each beat, and the
//! detector, the recovery and the statistics all act on the answer.
//!
//! Who sent the beat and how it is numbered come first: they can show that the gap is no gap between
//! two beats at all. One that is goes on to the detector's rhythm, which tells an ordinary gap from
//! a stall, an outage, a backlog, a burst or a new rhythm.

use std::time::Duration;

use super::{Beat, Moment, Now, Pace, evidence::Evidence, ownership::Sender};
use crate::detector::{ClassifiedGap, Phi};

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

/// Failed checks teach nothing unless they make a gap of this many intervals, which is about
/// where the first level comes. So a few of them do not slow the detection of a hang.
const HARMLESS_SKIPS: u32 = 3;

/// Beats closer together than the declared or expected interval over this prove no more than one beat would.
const SPACING_DIVISOR: u32 = 2;

#[derive(Clone, Copy, Debug)]
pub(super) struct Gap {
    pub(super) meaning: Meaning,
    pub(super) length: Duration,
    /// How far suspicion had risen by its end.
    pub(super) phi: Phi,
    /// Whether its beat is a proof of life of its own, and not part of a bunch.
    pub(super) is_spaced: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Meaning {
    /// The beat is a repeat, was overtaken or is stale, and is no sign of life.
    Ignored,
    /// The client has restarted, or declares another pace. What was learnt no longer applies.
    FreshStart(Option<Pace>),
    /// The client has settled to beating at this pace, which is slower than it declared.
    SlowerPace(Duration),
    /// The beat counts, but the monitor did not listen all through the gap, or the client did not
    /// mean to beat in it.
    Unmeasured,
    /// A true gap between two beats.
    Measured(ClassifiedGap),
}

/// What a beat's sequence number shows.
enum Numbering {
    /// It is new, and this many beats before it never came.
    Next {
        lost: u64,
    },
    Decided(Meaning),
}

#[derive(Clone, Debug)]
pub(super) struct GapClassifier {
    highest: u64,
    /// When the beat with that number came.
    arrived: Moment,
    /// When the last beat came that was a proof of life of its own.
    last_spaced: Moment,
    /// Decaying counts of beats.
    due: f32,
    lost: f32,
    /// How many beats in a row have lagged.
    lagging: u8,
    /// The seconds that one step of the sequence should have taken when they began to.
    pace: f32,
    /// Whether the process has only reported failures so far, so that its next beat ends no gap.
    is_awaiting_first: bool,
}

impl GapClassifier {
    pub(super) fn new(now: Moment, sequence: u64) -> Self {
        Self {
            highest: sequence,
            arrived: now,
            last_spaced: now,
            due: 1.0,
            lost: 0.0,
            lagging: 0,
            pace: 0.0,
            is_awaiting_first: false,
        }
    }

    /// Takes note of a process that has begun with a failure.
    pub(super) fn await_first_beat(&mut self, now: Moment) {
        self.count_anew(now, 0);
        self.is_awaiting_first = true;
    }

    /// Whether a beat with this number, or a higher one, has come.
    pub(super) fn has_seen(&self, sequence: u64) -> bool {
        (1..=self.highest).contains(&sequence)
    }

    /// The share of beats that have lately been lost.
    pub(super) fn loss(&self) -> f64 {
        f64::from(self.lost / self.due)
    }

    /// The gap that `beat` ends. `departed` says whether the beat before it was a goodbye.
    pub(super) fn classify(
        &mut self,
        arrived: Now,
        beat: &Beat<'_>,
        sender: Sender,
        departed: bool,
        evidence: &mut Evidence,
    ) -> Gap {
        let now = arrived.counted;
        let length = evidence.last_beat.elapsed(now);
        let phi = if departed { Phi::ZERO } else { evidence.phi(now) };
        let expected = evidence.detector().expected_interval();
        let spacing =
            evidence.declared_interval().unwrap_or(expected).min(expected) / SPACING_DIVISOR;
        let is_spaced = now.since(self.last_spaced) >= spacing;

        let is_first = std::mem::take(&mut self.is_awaiting_first);
        let has_few_skips = evidence.has_failed() && length < expected * HARMLESS_SKIPS;
        let meaning = match self.read_number(arrived, beat, sender, evidence) {
            Numbering::Decided(Meaning::Ignored) if !beat.goodbye => Meaning::Ignored,
            _ if sender.is_another_instance() || evidence.is_new_pace(beat.pace()) => {
                self.count_anew(now, beat.sequence);
                Meaning::FreshStart(beat.pace().or(evidence.pace()))
            }
            _ if beat.goodbye || departed => Meaning::Unmeasured,
            Numbering::Decided(meaning) => meaning,
            Numbering::Next { .. } if is_first || has_few_skips => Meaning::Unmeasured,
            Numbering::Next { lost } => Meaning::Measured(evidence.classify(length, lost)),
        };
        if is_spaced && meaning != Meaning::Ignored {
            self.last_spaced = now;
        }
        Gap { meaning, length, phi, is_spaced }
    }

    fn read_number(
        &mut self,
        arrived: Now,
        beat: &Beat<'_>,
        sender: Sender,
        evidence: &Evidence,
    ) -> Numbering {
        let now = arrived.counted;
        let is_witnessed = beat.grace.is_none() && evidence.last_beat.is_gap_witnessed(arrived);
        let is_seen = self.has_seen(beat.sequence);
        // A process that restarts without a new instance id gives itself away by counting anew.
        let counts_anew = match sender {
            Sender::Restarted | Sender::Returned => true,
            Sender::Unnamed => is_seen,
            Sender::Same => {
                let is_first = beat.sequence == 1 && beat.instance.is_none();
                is_seen && beat.sequence < self.highest && (is_first || evidence.is_overdue(now))
            }
        };
        if counts_anew {
            self.count_anew(now, beat.sequence);
        } else if is_seen {
            return Numbering::Decided(Meaning::Ignored);
        } else if is_witnessed && beat.sequence != 0 && self.highest != 0 {
            return self.step(now, beat.sequence, evidence);
        }
        // What was lost in a gap that the monitor did not witness may be its own doing.
        self.highest = beat.sequence;
        self.arrived = now;
        self.lagging = 0;
        if is_witnessed {
            Numbering::Next { lost: 0 }
        } else {
            Numbering::Decided(Meaning::Unmeasured)
        }
    }

    fn count_anew(&mut self, now: Moment, sequence: u64) {
        *self = Self { last_spaced: self.last_spaced, ..Self::new(now, sequence) };
    }

    /// Takes a number that is higher than the last.
    fn step(&mut self, now: Moment, sequence: u64, evidence: &Evidence) -> Numbering {
        let steps = sequence - self.highest;
        let gap = now.since(self.arrived);
        self.highest = sequence;
        self.arrived = now;

        let lost = (steps - 1).min(MAX_LOSSES) as f32;
        let keep = 1.0 - LOSS_MEMORY.recip();
        self.due = self.due * keep + lost + 1.0;
        self.lost = self.lost * keep + lost;

        if self.lagging == 0 {
            // A client that has never been as fast as it declared is slow, and not behind a queue.
            let detector = evidence.detector();
            let expected = detector.expected_interval().as_secs_f32();
            self.pace = if detector.has_kept_declared_pace() { expected } else { f32::MAX };
        }
        let was_stale = self.lagging >= STALE_FROM;
        let lags = gap.as_secs_f64() > LAG_FACTOR * steps as f64 * f64::from(self.pace);
        self.lagging = if lags { self.lagging + 1 } else { 0 };
        match self.lagging {
            LASTING_FROM.. => {
                self.lagging = 0;
                Numbering::Decided(Meaning::SlowerPace(gap.div_f64(steps as f64)))
            }
            STALE_FROM.. => Numbering::Decided(Meaning::Ignored),
            _ if was_stale => Numbering::Decided(Meaning::Unmeasured),
            _ => Numbering::Next { lost: steps - 1 },
        }
    }
}
