//! What a client's beats and other clues have shown, and what the time since the last beat means in
//! that light.

use std::{sync::Arc, time::Duration};

use super::{
    Beat, Clues, FailureReport, Ladder, Moment, Now, Pace, Policy, Reason, SavedClient,
    last_beat::LastBeat,
};
use crate::detector::{ClassifiedGap, Detector, Phi, Settings};

/// A client is no longer taken to be beating once its beat is late by this many of the detector's
/// units or, if that comes sooner, by a tenth of an interval plus this long.
const OVERDUE_UNITS: u32 = 2;
const OVERDUE_MARGIN: Duration = Duration::from_secs(10);

#[derive(Clone, Debug)]
pub(super) struct Evidence {
    policy: Arc<Policy>,
    detector: Detector,
    pace: Option<Pace>,
    pub(super) last_beat: LastBeat,
    /// Most clients have none.
    clues: Option<Box<Clues>>,
    /// The confidence score as the last beat left it.
    confidence: f64,
}

/// Beats and rules.
impl Evidence {
    pub(super) fn new(now: Now, policy: Arc<Policy>, pace: Option<Pace>) -> Self {
        Self {
            detector: new_detector(&policy, pace),
            pace,
            last_beat: LastBeat::at(now),
            clues: None,
            confidence: policy.confidence.initial,
            policy,
        }
    }

    /// What `saved` describes.
    pub(super) fn restore(now: Now, policy: Arc<Policy>, saved: &SavedClient) -> Self {
        let mut evidence = Self {
            detector: restore_detector(&policy, saved.pace, &saved.rhythm),
            pace: saved.pace,
            last_beat: LastBeat::restore(now, saved),
            clues: saved.clues.clone(),
            confidence: saved.confidence,
            policy,
        };
        // A client's own deadline does not move for the time that the monitor was down.
        if evidence.back_within().is_some() {
            evidence.last_beat.count_all(now);
        }
        evidence
    }

    /// What a true gap between two beats means by the client's rhythm. Follow it with [`Self::learn`].
    pub(super) fn classify(&mut self, gap: Duration, lost: u64) -> ClassifiedGap {
        let mut gap = self.detector.classify(gap, lost);
        gap.has_skips = self.has_failed();
        gap
    }

    pub(super) fn learn(&mut self, gap: ClassifiedGap) {
        self.detector.learn(gap);
    }

    /// Takes a beat that counts. Of the clues, only the reason for a failure stays.
    pub(super) fn hear(&mut self, now: Now) {
        let gap = self.last_beat.elapsed(now.counted);
        self.confidence = self.policy.confidence.after_beat(self.confidence, gap);
        self.last_beat = LastBeat::at(now);
        self.revise_clues(|clues| {
            *clues = Clues { failure: clues.failure.take(), ..Clues::default() };
        });
    }

    /// Forgets the learnt rhythm, in favour of a newly declared `pace`.
    pub(super) fn start_over(&mut self, pace: Option<Pace>) {
        self.pace = pace;
        self.detector = new_detector(&self.policy, pace);
    }

    /// Forgets the learnt rhythm, and expects beats at `pace`.
    pub(super) fn slow_down(&mut self, pace: Duration) {
        self.detector.start_over(pace);
    }

    /// Moves to another policy. Its detector keeps what it can use of what has been learnt.
    pub(super) fn set_policy(&mut self, policy: Arc<Policy>) {
        if settings(&policy, self.pace) != settings(&self.policy, self.pace) {
            let learnt = self.detector.save();
            self.detector = restore_detector(&policy, self.pace, &learnt);
        }
        self.policy = policy;
        if !self.is_punctual() {
            self.mend_break();
        }
    }

    /// Takes what `other` has learnt of the client's rhythm.
    pub(super) fn take_rhythm_of(&mut self, other: Self) {
        *self = Self { last_beat: self.last_beat, clues: self.clues.take(), ..other };
    }
}

/// Clues.
impl Evidence {
    /// Takes a `goodbye` that has been heard. The time that it names runs on, whatever has held it up.
    pub(super) fn leave(&mut self, now: Moment, goodbye: &Beat<'_>) {
        self.clues = goodbye.back_within.map(|time| Box::new(Clues::of_absence(time)));
        if self.clues.is_some() {
            self.last_beat.count_at_least(now, goodbye.excused);
        }
    }

    /// Takes note that the client has joined or come back with a failure. Unless it `is_missed`
    /// already, it has its policy's time to start.
    pub(super) fn begin_with_failure(&mut self, now: Moment, is_missed: bool) {
        let period =
            Some(self.policy.trust.start_period).filter(|time| !time.is_zero() && !is_missed);
        let starts_by = period.map_or(Duration::ZERO, |time| self.last_beat.elapsed(now) + time);
        self.clues = Some(Box::new(Clues { has_only_failed: true, starts_by, ..Clues::default() }));
    }

    /// Takes a report that counts. No grace holds back one that is fatal, but it waits for as long as
    /// another process is on `standby`.
    pub(super) fn handle_report(&mut self, now: Moment, report: &FailureReport, standby: Duration) {
        if report.is_fatal && self.policy.trust.fatal_reports && standby.is_zero() {
            self.last_beat.shorten_grace(now, now);
        }
        let elapsed = self.last_beat.elapsed(now);
        self.clues.get_or_insert_default().handle_report(elapsed, report, standby);
    }

    /// Takes note that the client's last stream has broken. That shows nothing if its check is failing,
    /// since reports need no stream, or if its way was cut on the monitor's side.
    pub(super) fn handle_break(&mut self, now: Moment, standby: Duration) {
        let is_reporting = self.clues().is_some_and(|clues| clues.failed_check.is_some());
        if self.is_punctual() && !is_reporting && !self.last_beat.has_open_cut() {
            let elapsed = self.last_beat.elapsed(now);
            self.clues.get_or_insert_default().broke.get_or_insert(elapsed + standby);
        }
    }

    /// Takes note that no process is on standby for longer than that.
    pub(super) fn limit_standby(&mut self, now: Moment, standby: Duration) {
        let elapsed = self.last_beat.elapsed(now);
        self.revise_clues(|clues| clues.bring_forward(elapsed + standby));
    }

    pub(super) fn mend_break(&mut self) {
        self.revise_clues(|clues| clues.broke = None);
    }

    /// Takes note that another instance holds the id now.
    pub(super) fn handle_new_instance(&mut self) {
        self.revise_clues(|clues| clues.last_fatal = None);
    }

    /// Takes word that the client has come back from an absence, though no beat has shown that here.
    pub(super) fn end_absence(&mut self) {
        self.clues.take_if(|clues| clues.back_within.is_some());
    }

    /// Gives it a reason, unless it has one.
    pub(super) fn default_failure_to(&mut self, reason: Reason) {
        self.clues.get_or_insert_default().failure.get_or_insert(reason);
    }

    pub(super) fn clear_failure(&mut self) {
        self.revise_clues(|clues| clues.failure = None);
    }

    /// See [`Clues::merge`].
    pub(super) fn merge_clues(&mut self, now: Moment, other: Option<&Clues>) {
        let elapsed = self.last_beat.elapsed(now);
        self.clues.get_or_insert_default();
        self.revise_clues(|clues| clues.merge(elapsed, other.cloned().unwrap_or_default()));
    }

    /// Changes them if there are any, and frees them if none is left.
    fn revise_clues(&mut self, change: impl FnOnce(&mut Clues)) {
        if let Some(clues) = &mut self.clues {
            change(clues);
            self.clues.take_if(|clues| **clues == Clues::default());
        }
    }

    pub(super) fn clues(&self) -> Option<&Clues> {
        self.clues.as_deref()
    }

    /// Whether it has reported a failure since its last beat.
    pub(super) fn has_failed(&self) -> bool {
        self.clues().is_some_and(|clues| clues.last_report().is_some())
    }

    pub(super) fn back_within(&self) -> Option<Duration> {
        self.clues()?.back_within
    }

    /// How long after its last beat it is known to be down, if it is or will be.
    pub(super) fn down_after(&self) -> Option<Duration> {
        let clues = self.clues()?;
        clues.back_within.or(clues.died.filter(|_| self.policy.trust.fatal_reports))
    }

    pub(super) fn is_known_down(&self, now: Moment) -> bool {
        self.down_after().is_some_and(|time| time <= self.last_beat.elapsed(now))
    }

    /// Whether something shows that its process is gone.
    pub(super) fn is_gone(&self, now: Moment) -> bool {
        let has_died = self.down_after().is_some() && self.back_within().is_none();
        has_died || self.is_known_down(now) || self.clues().is_some_and(|one| one.broke.is_some())
    }
}

/// What follows.
impl Evidence {
    pub(super) fn policy(&self) -> &Arc<Policy> {
        &self.policy
    }

    pub(super) fn detector(&self) -> &Detector {
        &self.detector
    }

    pub(super) fn pace(&self) -> Option<Pace> {
        self.pace
    }

    pub(super) fn is_new_pace(&self, pace: Option<Pace>) -> bool {
        pace.is_some() && pace != self.pace
    }

    pub(super) fn declared_interval(&self) -> Option<Duration> {
        self.pace.map(|pace| pace.interval)
    }

    /// Whether it has promised that, and its policy takes it at its word.
    pub(super) fn is_punctual(&self) -> bool {
        is_punctual(&self.policy, self.pace)
    }

    pub(super) fn phi(&self, now: Moment) -> Phi {
        let elapsed = self.last_beat.elapsed(now);
        let Some(clues) = self.clues() else { return self.detector.phi(elapsed) };
        let expected_from = clues.back_within.unwrap_or_default();
        let phi = clues.phi(&self.detector, elapsed.saturating_sub(expected_from));
        if self.is_known_down(now) { phi.max(self.policy.ladder.top_phi()) } else { phi }
    }

    /// The reverse of [`Self::phi`].
    pub(super) fn time_to_phi(&self, phi: Phi) -> Duration {
        let Some(clues) = self.clues() else { return self.detector.deadline(phi) };
        let expected_from = clues.back_within.unwrap_or_default();
        let time = clues.deadline(&self.detector, phi).saturating_add(expected_from);
        let down = self.down_after().filter(|_| phi <= self.policy.ladder.top_phi());
        down.map_or(time, |down| time.min(down))
    }

    /// When it is no longer taken to be beating, if no beat comes.
    pub(super) fn overdue_at(&self) -> Moment {
        self.last_beat.moment_of(self.time_to_overdue())
    }

    pub(super) fn is_overdue(&self, now: Moment) -> bool {
        now >= self.overdue_at()
    }

    /// Like [`Self::is_overdue`], where a failing check shows that its process is there too.
    pub(super) fn is_unheard(&self, now: Moment) -> bool {
        let report = self.clues().and_then(|clues| clues.failed_check).unwrap_or_default();
        now >= self.overdue_at() + report
    }

    fn time_to_overdue(&self) -> Duration {
        let interval = self.detector.expected_interval();
        let late = self.detector.lateness_unit().saturating_mul(OVERDUE_UNITS);
        interval.saturating_add(late.min(interval / 10 + OVERDUE_MARGIN))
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
        let levels = ladder.levels().iter().skip(rank.saturating_sub(1));
        let known = self
            .down_after()
            .and_then(|down| levels.clone().map(|level| down.saturating_add(level.hold)).min());
        if self.back_within().is_some() {
            return known;
        }

        let clues = self.clues().filter(|_| !ladder.is_custom);
        let start = clues.map_or(Duration::ZERO, |clues| clues.starts_by);
        let mut earliest = known;
        // Phis rise along the ladder, so a higher one can only come first by a shorter hold.
        // That spares most beats all inversions but one.
        let mut least_hold = Duration::MAX;
        for level in levels {
            let mut trigger = level.silence;
            if let Some(phi) = level.phi.filter(|_| level.hold < least_hold) {
                least_hold = level.hold;
                trigger = sooner(trigger, self.time_to(phi, detector, ladder));
            }
            if let Some(floor) = level.confidence {
                trigger = sooner(trigger, self.policy.confidence.deadline(self.confidence, floor));
            }
            if let Some(trigger) = trigger {
                earliest = sooner(earliest, trigger.max(start).saturating_add(level.hold));
            }
        }
        earliest
    }

    /// When `phi` triggers a level of `ladder`.
    fn time_to(&self, phi: Phi, detector: &Detector, ladder: &Ladder) -> Duration {
        let Some(clues) = self.clues() else { return detector.deadline(phi) };
        let deadline = clues.deadline(detector, phi);
        if ladder.is_custom { deadline } else { deadline.max(clues.redials_until(detector)) }
    }

    /// The rank that `elapsed` without a beat has earned, with no memory of earlier gaps.
    pub(super) fn rank_reached(&self, ladder: &Ladder, elapsed: Duration) -> usize {
        let is_reached =
            |&rank: &usize| self.deadline(ladder, rank).is_some_and(|at| at <= elapsed);
        (1..).take_while(is_reached).count()
    }
}

fn is_punctual(policy: &Policy, pace: Option<Pace>) -> bool {
    policy.trust.punctuality && pace.is_some_and(|pace| pace.is_punctual)
}

fn settings(policy: &Policy, pace: Option<Pace>) -> Settings {
    let mut settings = policy.detector.clone();
    settings.is_punctual = is_punctual(policy, pace);
    settings
}

fn new_detector(policy: &Policy, pace: Option<Pace>) -> Detector {
    Detector::new(&settings(policy, pace), pace.map(|pace| pace.interval))
}

/// A rhythm that cannot be read is learnt anew.
fn restore_detector(policy: &Policy, pace: Option<Pace>, rhythm: &[u8]) -> Detector {
    let restored =
        Detector::restore(&settings(policy, pace), pace.map(|pace| pace.interval), rhythm);
    restored.unwrap_or_else(|| new_detector(policy, pace))
}

fn sooner(known: Option<Duration>, other: Duration) -> Option<Duration> {
    Some(known.map_or(other, |known| known.min(other)))
}
