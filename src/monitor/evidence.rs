//! What a client's beats have shown, and what the time since the last one means in that light.

use std::{sync::Arc, time::Duration};

use super::{Ladder, Moment, Now, Policy, SavedClient, last_beat::LastBeat};
use crate::detector::{Detector, Phi};

/// Beats closer together than the expected interval over this are a burst, and prove no more
/// than one beat would.
const BURST_DIVISOR: u32 = 2;

/// After this many expected intervals a client is no longer taken to be beating.
const OVERDUE_INTERVALS: u32 = 3;

#[derive(Clone, Debug)]
pub(super) struct Evidence {
    policy: Arc<Policy>,
    detector: Detector,
    declared_interval: Option<Duration>,
    pub(super) last_beat: LastBeat,
    /// The confidence score as the last beat left it.
    confidence: f64,
}

impl Evidence {
    pub(super) fn new(now: Now, policy: Arc<Policy>, interval: Option<Duration>) -> Self {
        Self {
            detector: Detector::new(&policy.detector, interval),
            declared_interval: interval,
            last_beat: LastBeat::at(now),
            confidence: policy.confidence.initial,
            policy,
        }
    }

    /// What `saved` describes. A rhythm that cannot be read is learnt anew.
    pub(super) fn restore(now: Now, policy: Arc<Policy>, saved: &SavedClient) -> Self {
        let detector = Detector::restore(&policy.detector, saved.interval, &saved.rhythm);
        Self {
            detector: detector.unwrap_or_else(|| Detector::new(&policy.detector, saved.interval)),
            declared_interval: saved.interval,
            last_beat: LastBeat::restore(now, saved.age, saved.silence, saved.pause),
            confidence: saved.confidence,
            policy,
        }
    }

    /// Takes a beat, and lets the detector learn from the gap that it ends.
    pub(super) fn learn(&mut self, now: Now, lost: u64) {
        self.detector.observe(self.last_beat.elapsed(now.counted), lost);
        self.hear(now);
    }

    /// Takes a beat whose gap says nothing about the client's rhythm.
    pub(super) fn hear(&mut self, now: Now) {
        let gap = self.last_beat.elapsed(now.counted);
        self.confidence = self.policy.confidence.after_beat(self.confidence, gap);
        self.last_beat = LastBeat::at(now);
    }

    /// Forgets the learnt rhythm, in favour of a newly `declared` one.
    pub(super) fn start_over(&mut self, declared: Option<Duration>) {
        self.declared_interval = declared;
        self.expect(declared);
    }

    /// Forgets the learnt rhythm, and expects beats at `interval`.
    pub(super) fn expect(&mut self, interval: Option<Duration>) {
        self.detector = Detector::new(&self.policy.detector, interval);
    }

    /// Moves to another policy. Other detector settings begin from the interval learnt so far.
    pub(super) fn set_policy(&mut self, policy: Arc<Policy>) {
        let previous = std::mem::replace(&mut self.policy, policy);
        if previous.detector != self.policy.detector {
            let learnt = (self.detector.samples() > 0).then(|| self.detector.expected_interval());
            self.expect(learnt.or(self.declared_interval));
        }
    }

    pub(super) fn policy(&self) -> &Arc<Policy> {
        &self.policy
    }

    pub(super) fn detector(&self) -> &Detector {
        &self.detector
    }

    pub(super) fn declared_interval(&self) -> Option<Duration> {
        self.declared_interval
    }

    pub(super) fn phi(&self, now: Moment) -> Phi {
        self.detector.phi(self.last_beat.elapsed(now))
    }

    pub(super) fn is_overdue(&self, now: Moment) -> bool {
        let limit = self.detector.expected_interval().saturating_mul(OVERDUE_INTERVALS);
        self.last_beat.elapsed(now) > limit
    }

    pub(super) fn is_burst(&self, spacing: Duration) -> bool {
        spacing < self.detector.expected_interval() / BURST_DIVISOR
    }

    pub(super) fn confidence(&self, now: Moment) -> f64 {
        self.policy.confidence.without_beat(self.confidence, self.last_beat.elapsed(now))
    }

    pub(super) fn confidence_at_last_beat(&self) -> f64 {
        self.confidence
    }

    /// How long after the last beat `rank` of `ladder` is entered; never above the top. Since levels
    /// are entered in order, a higher level that falls due first takes the lower ones with it.
    pub(super) fn deadline(&self, ladder: &Ladder, rank: usize) -> Option<Duration> {
        let mut earliest = None;
        // Phis rise along the ladder, so a higher one can only come first by a shorter hold.
        // That spares most beats all inversions but one.
        let mut least_hold = Duration::MAX;
        for level in ladder.levels().iter().skip(rank.saturating_sub(1)) {
            let mut trigger = level.silence;
            if let Some(phi) = level.phi.filter(|_| level.hold < least_hold) {
                least_hold = level.hold;
                trigger = sooner(trigger, self.detector.deadline(phi));
            }
            if let Some(floor) = level.confidence {
                trigger = sooner(trigger, self.policy.confidence.deadline(self.confidence, floor));
            }
            if let Some(trigger) = trigger {
                earliest = sooner(earliest, trigger.saturating_add(level.hold));
            }
        }
        earliest
    }

    /// The rank that `elapsed` without a beat has earned, with no memory of earlier gaps.
    pub(super) fn rank_reached(&self, ladder: &Ladder, elapsed: Duration) -> usize {
        let is_reached =
            |&rank: &usize| self.deadline(ladder, rank).is_some_and(|at| at <= elapsed);
        (1..).take_while(is_reached).count()
    }
}

fn sooner(known: Option<Duration>, other: Duration) -> Option<Duration> {
    Some(known.map_or(other, |known| known.min(other)))
}
