//! What a client's beats have shown, and what the time since the last one means in that light.

use std::{sync::Arc, time::Duration};

use super::{Ladder, Moment, Now, Policy, SavedClient, last_beat::LastBeat};
use crate::detector::{ClassifiedGap, Detector, Phi};

/// A client is no longer taken to be beating after this many expected intervals or, if that comes
/// sooner, once its beat is late by a tenth of an interval plus this long.
const OVERDUE_INTERVALS: u32 = 3;
const OVERDUE_MARGIN: Duration = Duration::from_secs(10);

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

    /// What `saved` describes.
    pub(super) fn restore(now: Now, policy: Arc<Policy>, saved: &SavedClient) -> Self {
        Self {
            detector: restore_detector(&policy, saved.interval, &saved.rhythm),
            declared_interval: saved.interval,
            last_beat: LastBeat::restore(now, saved),
            confidence: saved.confidence,
            policy,
        }
    }

    /// What a true gap between two beats means by the client's rhythm. Follow it with [`Self::learn`].
    pub(super) fn classify(&mut self, gap: Duration, lost: u64) -> ClassifiedGap {
        self.detector.classify(gap, lost)
    }

    pub(super) fn learn(&mut self, gap: ClassifiedGap) {
        self.detector.learn(gap);
    }

    /// Takes a beat that counts.
    pub(super) fn hear(&mut self, now: Now) {
        let gap = self.last_beat.elapsed(now.counted);
        self.confidence = self.policy.confidence.after_beat(self.confidence, gap);
        self.last_beat = LastBeat::at(now);
    }

    /// Forgets the learnt rhythm, in favour of a newly `declared` one.
    pub(super) fn start_over(&mut self, declared: Option<Duration>) {
        self.declared_interval = declared;
        self.detector = Detector::new(&self.policy.detector, declared);
    }

    /// Forgets the learnt rhythm, and expects beats at `pace`.
    pub(super) fn slow_down(&mut self, pace: Duration) {
        self.detector.start_over(pace);
    }

    /// Moves to another policy. Its detector keeps what it can use of what has been learnt.
    pub(super) fn set_policy(&mut self, policy: Arc<Policy>) {
        if policy.detector != self.policy.detector {
            let learnt = self.detector.save();
            self.detector = restore_detector(&policy, self.declared_interval, &learnt);
        }
        self.policy = policy;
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

    /// When it is no longer taken to be beating, if no beat comes.
    pub(super) fn overdue_at(&self) -> Moment {
        let interval = self.detector.expected_interval();
        let late = interval.saturating_add(interval / 10 + OVERDUE_MARGIN);
        self.last_beat.moment_of(interval.saturating_mul(OVERDUE_INTERVALS).min(late))
    }

    pub(super) fn is_overdue(&self, now: Moment) -> bool {
        now >= self.overdue_at()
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
        self.deadline_by(&self.detector, ladder, rank)
    }

    /// How much later that is than for a new client with the same interval.
    pub(super) fn learnt_tolerance(&self, ladder: &Ladder, rank: usize) -> Duration {
        let untaught = self.deadline_by(&self.detector.untaught(), ladder, rank);
        self.deadline(ladder, rank).unwrap_or_default().saturating_sub(untaught.unwrap_or_default())
    }

    fn deadline_by(&self, detector: &Detector, ladder: &Ladder, rank: usize) -> Option<Duration> {
        let mut earliest = None;
        // Phis rise along the ladder, so a higher one can only come first by a shorter hold.
        // That spares most beats all inversions but one.
        let mut least_hold = Duration::MAX;
        for level in ladder.levels().iter().skip(rank.saturating_sub(1)) {
            let mut trigger = level.silence;
            if let Some(phi) = level.phi.filter(|_| level.hold < least_hold) {
                least_hold = level.hold;
                trigger = sooner(trigger, detector.deadline(phi));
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

/// A rhythm that cannot be read is learnt anew.
fn restore_detector(policy: &Policy, declared: Option<Duration>, rhythm: &[u8]) -> Detector {
    let restored = Detector::restore(&policy.detector, declared, rhythm);
    restored.unwrap_or_else(|| Detector::new(&policy.detector, declared))
}

fn sooner(known: Option<Duration>, other: Duration) -> Option<Duration> {
    Some(known.map_or(other, |known| known.min(other)))
}
