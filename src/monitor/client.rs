//! One watched client, and all that can change it: a beat, a failure, the passing of time, new rules,
//! and what another table knows of it.
//!
//! Each field that has rules of its own is a small state machine in its own file. This file is the
//! only one that changes them, and so the only one that says in which order.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::{
    Ack, Allowance, Assignment, Beat, Change, ClientEvent, ClientId, Clues, Conflict, CrashLoop,
    Cut, FailureReport, InstanceId, Labels, Ladder, Level, LevelName, Link, Moment, Now, Policy,
    Reason, Restart, Rules, SavedClient, Statistics, StreamId, Transition,
    evidence::Evidence,
    gap::{Gap, GapClassifier, Meaning},
    leadership::{Leadership, Permission},
    level_state::LevelState,
    ownership::{Ownership, Sender, Tenure},
    unix_micros,
};
use crate::detector::{Detector, Phi};

/// An interval that was not declared is worth saving once it rests on this many gaps.
const RHYTHM_KNOWN: u64 = 4;

/// One beat reaches two tables at most this far apart, or half an interval if that is less.
const MAX_SKEW: Duration = Duration::from_secs(1);

/// A lead has had time enough to announce what fell due this long ago.
const ANNOUNCING: Duration = Duration::from_secs(5);

/// When the last beat in another table's copy of a client came, compared with the last one here.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Freshness {
    Earlier,
    Same,
    Later,
}

#[derive(Clone, Debug)]
pub(crate) struct Client {
    id: ClientId,
    labels: Labels,
    evidence: Evidence,
    gaps: GapClassifier,
    ownership: Ownership,
    level: LevelState,
    leadership: Leadership,
    departed: bool,
    /// Whether [`Change::Overdue`] has been emitted, since the last beat or grace.
    is_reported_overdue: bool,
    /// Whether the store has it as overdue.
    is_stored_overdue: bool,
    restarts: u32,
    crash_loop: Option<Box<CrashLoop>>,
    /// `None` if it has never been heard. A failure that it joined or came back with counts as a beat here.
    last_beat_time: Option<SystemTime>,
}

/// Joining, saving and restoring.
impl Client {
    /// A client at its first beat, with the answer to that beat.
    pub(super) fn join(
        now: Now,
        beat: &Beat<'_>,
        rules: &Rules,
        assignment: Option<Assignment>,
        events: &mut Vec<ClientEvent>,
    ) -> (Self, Ack) {
        let labels = beat.labels.clone().unwrap_or_default();
        let mut client = Self {
            id: beat.client.clone(),
            evidence: Evidence::new(now, rules.policy_for(&labels).clone(), beat.pace()),
            labels,
            gaps: GapClassifier::new(now.counted, beat.sequence),
            ownership: Ownership::held_by(beat),
            level: LevelState::default(),
            leadership: Leadership::at_first_beat(assignment),
            departed: beat.goodbye,
            is_reported_overdue: false,
            is_stored_overdue: false,
            restarts: 0,
            crash_loop: None,
            last_beat_time: Some(beat.wall_time),
        };
        client.evidence.leave(now.counted, beat);
        let change = if client.is_led_here() { Change::Joined } else { Change::Imported };
        events.push(client.event(now.counted, change));
        client.emit_transition(now.counted, LevelName::Healthy, Phi::ZERO, events);
        if let Some((cut, grace)) = beat.grace {
            client.grant_grace(now.counted, cut, now.counted + client.expected_interval() + grace);
        }
        if let Some(report) = &beat.failure {
            client.gaps.await_first_beat(now.counted);
            client.evidence.begin_with_failure(now.counted, false);
            client.apply_report(now.counted, beat, report, events);
        }
        let level = client.level();
        let ack = Ack { changed: level != LevelName::Healthy, ..Ack::new(Phi::ZERO, level) };
        (client, ack)
    }

    pub(crate) fn save(&self, now: Now) -> SavedClient {
        SavedClient {
            id: self.id.clone(),
            labels: self.labels.clone(),
            level: self.level(),
            level_fingerprint: self.level_fingerprint(),
            has_beaten_again: self.level.has_beaten_again(),
            announced: self.disputed_level().cloned(),
            is_new: self.leadership.is_new(),
            serial: self.level.serial,
            instance: self.ownership.instance.clone(),
            pid: self.ownership.pid,
            peer: self.ownership.link.peer(),
            pace: self.evidence.pace(),
            rhythm: self.detector().save(),
            confidence: self.evidence.confidence_at_last_beat(),
            age: self.evidence.last_beat.age(now),
            silence: self.since_last_beat(now.counted),
            pause: self.evidence.last_beat.pause(now.counted),
            grace: self.evidence.last_beat.grace_left(now.counted),
            unused_grace: self.evidence.last_beat.unused_grace(now.counted),
            has_lost_beat: self.evidence.last_beat.has_lost_beat(),
            is_overdue: self.is_overdue(now.counted),
            is_last_beat_certain: self.evidence.last_beat.is_certain(),
            last_beat_time: self.last_beat_time,
            clues: self.evidence.clues().cloned().map(Box::new),
            crash_loop: self.crash_loop.clone(),
            restarts: self.restarts,
            flaps: self.level.flaps,
        }
    }

    /// Like [`Self::save`], for the store. If it is saved as overdue, its next beat says so. At the
    /// monitor's stop no more beats come, so it is also saved as that if it has waited `at_least`.
    pub(super) fn store(&mut self, now: Now, at_least: Duration) -> SavedClient {
        let mut saved = self.save(now);
        if let Some(announced) = saved.announced.take() {
            saved.level = announced;
            saved.level_fingerprint = None;
        }
        saved.is_overdue |= saved.silence >= at_least;
        self.is_stored_overdue |= saved.is_overdue;
        saved
    }

    pub(super) fn restore(
        now: Now,
        saved: SavedClient,
        rules: &Rules,
        assignment: Option<Assignment>,
        events: &mut Vec<ClientEvent>,
    ) -> Self {
        let evidence = Evidence::restore(now, rules.policy_for(&saved.labels).clone(), &saved);
        let mut level = LevelState::restore(saved.serial, saved.flaps, saved.has_beaten_again);
        level.change_ladder(now.counted, &saved.level, saved.level_fingerprint, &[], &evidence);
        let announced = saved.announced.unwrap_or(saved.level.clone());
        // The store may have a goodbye, and not yet its transition.
        let is_away = level.rank == 0 && evidence.back_within().is_some();
        let mut client = Self {
            id: saved.id,
            labels: saved.labels,
            evidence,
            gaps: GapClassifier::new(now.counted, 0),
            ownership: Ownership::new(saved.instance, saved.pid, Link::closed(saved.peer)),
            level,
            leadership: Leadership::at_level(assignment, announced.clone(), saved.is_new),
            departed: saved.level == LevelName::Departed || is_away,
            is_reported_overdue: false,
            is_stored_overdue: saved.is_overdue,
            restarts: saved.restarts,
            crash_loop: saved.crash_loop,
            last_beat_time: saved.last_beat_time,
        };
        client.keep_loop_raised(&saved.level);
        client.announce_since(now.counted, announced, saved.is_new, events);
        client
    }

    /// Gives it time to reconnect, and to make up for a beat that found the monitor down.
    pub(super) fn handle_restart(&mut self, now: Now, restart: Restart) {
        self.evidence.mend_break();
        let interval = self.expected_interval();
        let until = match self.evidence.down_after() {
            Some(_) => now.counted + restart.grace,
            None => self.evidence.last_beat.handle_restart(now, restart, interval),
        };
        self.grant_grace(now.counted, Cut::Here, until);
    }
}

/// What the client says.
impl Client {
    pub(super) fn handle_beat(
        &mut self,
        arrived: Now,
        beat: &Beat<'_>,
        rules: &Rules,
        statistics: &mut Statistics,
        events: &mut Vec<ClientEvent>,
    ) -> Result<Ack, Box<Conflict>> {
        let now = arrived.counted;
        let before = self.level();
        let interval = self.expected_interval();
        if self.is_overtaken(arrived) && !beat.goodbye {
            self.ownership.note_spare(now, beat, interval);
            return Ok(Ack::ignored(Phi::ZERO, before));
        }
        let is_rivals_goodbye = beat.goodbye && self.ownership.has_displaced(beat);
        if is_rivals_goodbye && !self.awaits_rivals_goodbye(now) {
            return Ok(self.dismiss_rival(now, beat));
        }
        let is_held = self.is_present(now) && !self.evidence.is_overdue(now) && !is_rivals_goodbye;
        let sender = self.ownership.claim(now, beat, is_held.then_some(interval))?;
        if sender == Sender::Same && beat.instance.is_some() && self.has_just_died(now) {
            return Ok(Ack::ignored(self.phi(now), before));
        }
        let gap = self.gaps.classify(arrived, beat, sender, self.departed, &mut self.evidence);
        if gap.meaning == Meaning::Ignored {
            // Even a repeat shows that the client has dialled again.
            self.evidence.mend_break();
            if beat.grace.is_none() {
                self.evidence.last_beat.mend_all();
            }
            return Ok(Ack::ignored(gap.phi, before));
        }

        self.count_gap(&gap, beat, sender, statistics);
        let has_crashed = self.has_crashed(sender);
        self.count_restart(sender, beat, statistics);
        self.level.handle_gap(&gap, &self.evidence);
        match gap.meaning {
            Meaning::Measured(gap) => self.evidence.learn(gap),
            Meaning::FreshStart(declared) => self.evidence.start_over(declared),
            Meaning::SlowerPace(pace) => self.evidence.slow_down(pace),
            Meaning::Unmeasured | Meaning::Ignored => {}
        }
        self.evidence.hear(arrived);
        self.last_beat_time = Some(beat.wall_time);
        let has_new_labels = self.take_labels(now, beat, rules, events);
        let has_stayed_up =
            |crashes: &mut Box<CrashLoop>| beat.goodbye || crashes.is_over(beat.wall_time);
        let has_left_loop = self.crash_loop.take_if(has_stayed_up).is_some();
        self.move_by_beat(now, beat, &gap);

        let mut changed = self.announce(now, before, gap.phi, events);
        changed |= has_crashed && self.enter_loop_levels(now, events);
        let has_learnt_interval =
            self.declared_interval().is_none() && self.detector().samples() == RHYTHM_KNOWN;
        let is_fresh_start = matches!(gap.meaning, Meaning::FreshStart(_));
        if has_new_labels || has_learnt_interval || is_fresh_start || has_left_loop {
            events.push(self.event(now, Change::Updated));
        }
        let corrects_store = self.end_overdue(now, events);
        Ok(Ack { changed, corrects_store, ..Ack::new(gap.phi, self.level()) })
    }

    /// Takes a `report` that stands in the place of `beat`.
    pub(super) fn handle_failure(
        &mut self,
        arrived: Now,
        beat: &Beat<'_>,
        report: &FailureReport,
        rules: &Rules,
        statistics: &mut Statistics,
        events: &mut Vec<ClientEvent>,
    ) -> Result<Ack, Box<Conflict>> {
        let now = arrived.counted;
        let at_first = self.level();
        let has_holder = !self.departed && self.ownership.tenure != Tenure::Over;
        if report.is_fatal && has_holder && self.ownership.has_displaced(beat) {
            return Ok(self.dismiss_rival(now, beat));
        }
        let is_held = self.is_present(now) && !self.evidence.is_unheard(now);
        if !self.is_news(arrived, beat, report, is_held) {
            return Ok(Ack::ignored(self.phi(now), at_first));
        }
        let holder = is_held.then_some(self.expected_interval());
        let sender = self.ownership.claim_by_report(now, beat, holder)?;
        let has_crashed = self.has_crashed(sender);
        self.count_restart(sender, beat, statistics);
        // A client that has named a time has until then to pass its check.
        let is_awaited = self.departed && self.evidence.back_within().is_some() && !report.is_fatal;
        let is_back = self.departed && !is_awaited || !self.has_beaten();
        if sender.is_another_instance() || is_back || self.evidence.is_new_pace(beat.pace()) {
            self.evidence.start_over(beat.pace().or(self.evidence.pace()));
            self.gaps.await_first_beat(now);
        }
        // An expected client keeps the time that it has to start, and the time that it has been missed.
        if self.departed && is_back {
            self.evidence.hear(arrived);
        }
        let has_new_labels = self.take_labels(now, beat, rules, events);
        if is_back {
            self.evidence.begin_with_failure(now, self.rank() > 0);
            self.last_beat_time = Some(beat.wall_time);
        }
        self.emit_transition(now, at_first.clone(), self.phi(now), events);
        let is_first = !self.evidence.has_failed();
        self.apply_report(now, beat, report, events);

        let before = self.level();
        self.departed &= is_awaited;
        // The lead may have been quicker than the report.
        if let Some(level @ LevelName::Raised(_)) = self.disputed_level().cloned()
            && self.evidence.is_known_down(now)
        {
            self.set_level(now, &level);
        }
        self.announce(now, before, self.phi(now), events);
        if has_crashed {
            self.enter_loop_levels(now, events);
        }
        if report.is_fatal || is_back {
            events.push(self.event(now, Change::Corrected));
        } else if is_first || has_new_labels || sender.is_another_instance() {
            events.push(self.event(now, Change::Updated));
        }
        let level = self.level();
        let changed = level != at_first;
        Ok(Ack { changed, corrects_store: report.is_fatal, ..Ack::new(self.phi(now), level) })
    }

    /// Takes word that a `stream` has ended. It `is_broken` unless a monitor or a relay has ended it.
    pub(super) fn end_stream(&mut self, now: Moment, stream: StreamId, is_broken: bool) {
        let was_last = self.ownership.end_stream(now, stream, is_broken);
        let standby = self.ownership.standby_time(now);
        self.evidence.limit_standby(now, standby);
        if was_last && is_broken && !self.departed {
            self.evidence.handle_break(now, standby);
        }
    }

    /// Whether the goodbye of a process that has lost the id would be the client's: the holder has
    /// left the id to it, or is its successor and has yet to start.
    fn awaits_rivals_goodbye(&self, now: Moment) -> bool {
        self.ownership.tenure != Tenure::Beating && !self.departed && !self.evidence.is_gone(now)
    }

    /// Takes the last word of a process that has lost the id. It says nothing of the one that holds it.
    fn dismiss_rival(&mut self, now: Moment, beat: &Beat<'_>) -> Ack {
        self.ownership.dismiss_rival(beat);
        self.evidence.limit_standby(now, self.ownership.standby_time(now));
        Ack::ignored(self.phi(now), self.level())
    }

    /// Whether a `report` says something new of the client. Its id `is_held` if the holder is still
    /// being heard.
    fn is_news(
        &self,
        arrived: Now,
        beat: &Beat<'_>,
        report: &FailureReport,
        is_held: bool,
    ) -> bool {
        let is_holder = beat.instance.as_ref() == self.instance();
        let is_overtaken = self.is_overtaken(arrived);
        match (report.is_fatal, is_holder && beat.instance.is_some()) {
            (true, true) => true,
            // A program that ends before its first beat speaks for an id that nobody else does.
            (true, false) => !is_overtaken && (is_holder || !is_held),
            (false, true) => !is_overtaken && !self.gaps.has_seen(beat.sequence),
            (false, false) => !is_overtaken,
        }
    }

    /// Enters the levels that a `report` brings at once.
    fn apply_report(
        &mut self,
        now: Moment,
        beat: &Beat<'_>,
        report: &FailureReport,
        events: &mut Vec<ClientEvent>,
    ) {
        self.evidence.handle_report(now, report, self.ownership.standby_time(now));
        if !report.is_fatal || !self.is_led_here() {
            return;
        }
        // No other table can know better than the client, unless its word has been held up.
        if beat.grace.is_none() && self.evidence.is_known_down(now) {
            self.leadership.confirm(now);
        }
        self.enter_due_levels(now, events);
    }

    /// Counts a gap of a process that lived through it, and so was wrongly suspected of any level.
    fn count_gap(
        &mut self,
        gap: &Gap,
        beat: &Beat<'_>,
        sender: Sender,
        statistics: &mut Statistics,
    ) {
        let policy = self.evidence.policy();
        let entered = self.level.take_entered(&policy.ladder);
        let was_well = !self.evidence.has_failed() && self.evidence.back_within().is_none();
        // The beats that the monitor makes itself, for an expected count, come from no address.
        let is_same_process = !sender.is_another_instance() && beat.link.peer().is_some();
        if is_same_process && was_well && self.has_beaten() && self.is_led_here() {
            statistics.count_false_alarms(policy, entered);
            if matches!(gap.meaning, Meaning::Measured(_)) {
                statistics.count_arrival(policy, gap.phi);
            }
        }
    }

    /// Whether `sender` follows an instance that has ended with no goodbye, and was meant to last,
    /// unlike a script that sends one beat for each run.
    fn has_crashed(&self, sender: Sender) -> bool {
        let was_lasting = self.evidence.is_punctual() || self.detector().samples() > 0;
        sender == Sender::Restarted && !self.departed && was_lasting
    }

    /// Takes note of it if `beat` comes from another instance than the last.
    fn count_restart(&mut self, sender: Sender, beat: &Beat<'_>, statistics: &mut Statistics) {
        let Some(last_beat) = self.last_beat_time.filter(|_| sender.is_another_instance()) else {
            return;
        };
        self.restarts = self.restarts.saturating_add(1);
        statistics.restarts += u64::from(self.is_led_here());
        self.evidence.handle_new_instance();
        // A process that takes its id back has been up all along.
        if self.departed || sender == Sender::Returned {
            self.crash_loop = None;
        } else {
            let new = || CrashLoop::new(beat.wall_time).into();
            self.crash_loop.get_or_insert_with(new).handle_restart(beat.wall_time, last_beat);
        }
    }

    /// Has a client that keeps restarting enter the levels that this has earned, unless an older
    /// process is still there. It says whether there were any.
    fn enter_loop_levels(&mut self, now: Moment, events: &mut Vec<ClientEvent>) -> bool {
        let ranks = self.rank() + 1..=self.rank_by_restarts();
        if ranks.is_empty() || !self.is_led_here() || !self.ownership.standby_time(now).is_zero() {
            return false;
        }
        self.evidence.default_failure_to(CrashLoop::reason());
        for rank in ranks {
            let before = self.level();
            self.level.move_to(rank);
            self.emit_transition(now, before, self.phi(now), events);
        }
        self.level.begin_recovery();
        true
    }

    /// That of the highest level whose hold its crash loop has outlasted.
    fn rank_by_restarts(&self) -> usize {
        let Some(lasted) = self.crash_loop().and_then(CrashLoop::lasted) else { return 0 };
        let levels = self.policy().ladder.levels();
        levels.iter().rposition(|level| level.hold <= lasted).map_or(0, |index| index + 1)
    }

    /// Keeps the incident of a crash loop open on a new ladder that has nothing like its `level`.
    fn keep_loop_raised(&mut self, level: &LevelName) {
        if matches!(level, LevelName::Raised(_)) && self.rank() == 0 && self.is_in_crash_loop() {
            self.level.move_to(self.rank_by_restarts().max(1));
            self.level.begin_recovery();
        }
    }

    /// Says whether those of `beat` are new.
    fn take_labels(
        &mut self,
        now: Moment,
        beat: &Beat<'_>,
        rules: &Rules,
        events: &mut Vec<ClientEvent>,
    ) -> bool {
        let new = beat.labels.as_ref().filter(|labels| **labels != self.labels);
        if let Some(labels) = new {
            self.set_labels(now, labels.clone(), rules, events);
        }
        new.is_some()
    }

    /// Has it depart, or recover as far as the beat that ended `gap` allows.
    fn move_by_beat(&mut self, now: Moment, beat: &Beat<'_>, gap: &Gap) {
        let has_standby = || !self.ownership.standby_time(now).is_zero();
        let leaves_to_rival = beat.goodbye && beat.back_within.is_none() && has_standby();
        self.departed = beat.goodbye && !leaves_to_rival;
        if leaves_to_rival {
            self.ownership.vacate();
        } else if self.departed {
            self.level.move_to(0);
            self.evidence.leave(now, beat);
        } else {
            self.level.handle_beat(now, gap, &self.evidence, self.is_in_crash_loop());
            if self.rank() == 0 {
                self.evidence.clear_failure();
            }
        }
        if let Some((cut, grace)) = beat.grace {
            self.grant_grace(now, cut, now + self.expected_interval() + grace);
        }
    }

    /// Tells where a message that counts has left it, and says whether that is a transition.
    fn announce(
        &mut self,
        now: Moment,
        before: LevelName,
        phi: Phi,
        events: &mut Vec<ClientEvent>,
    ) -> bool {
        let changed = self.emit_transition(now, before, phi, events);
        let is_new = self.leadership.is_new();
        if let Some(announced) = self.leadership.handle_beat() {
            self.announce_since(now, announced, is_new, events);
        } else if self.disputed_level().is_some() {
            events.push(self.event(now, Change::Disputed));
        }
        changed
    }

    /// Takes note of a later beat, and says whether the store must hear of it.
    fn end_overdue(&mut self, now: Moment, events: &mut Vec<ClientEvent>) -> bool {
        self.is_reported_overdue = false;
        let was_stored = std::mem::take(&mut self.is_stored_overdue);
        if was_stored {
            events.push(self.event(now, Change::Corrected));
        }
        was_stored
    }

    /// Whether a later beat has come than a message that `arrived` then.
    fn is_overtaken(&self, arrived: Now) -> bool {
        self.has_beaten() && self.evidence.last_beat.is_after(arrived)
    }

    /// Whether it has been heard, and nothing but time could show that its process is gone.
    fn is_present(&self, now: Moment) -> bool {
        let has_left = self.departed || self.ownership.tenure == Tenure::Over;
        self.has_beaten() && !has_left && !self.evidence.is_gone(now)
    }

    fn has_just_died(&self, now: Moment) -> bool {
        self.evidence.clues().is_some_and(|clues| clues.has_just_died(self.since_last_beat(now)))
    }
}

/// Time and rules.
impl Client {
    /// Does what is due by `now`, and says when it must be called again. If that is not after `now`,
    /// the client's retention is over.
    pub(super) fn advance(
        &mut self,
        now: Moment,
        rules: &Rules,
        events: &mut Vec<ClientEvent>,
    ) -> Moment {
        if !self.is_led_here() {
            return Moment::NEVER;
        }
        let mut next = self.enter_due_levels(now, events).unwrap_or_else(|| self.expires_at(rules));
        if !self.is_reported_overdue {
            let overdue = if self.is_cut_off() { now } else { self.evidence.overdue_at() };
            if overdue <= now {
                self.is_reported_overdue = true;
                events.push(self.event(now, Change::Overdue));
            } else {
                next = next.min(overdue);
            }
        }
        next
    }

    /// Says when the next level is due, unless there is none left.
    fn enter_due_levels(&mut self, now: Moment, events: &mut Vec<ClientEvent>) -> Option<Moment> {
        loop {
            let due = self.due_at(&self.policy().ladder, self.rank() + 1)?;
            if due > now {
                return Some(due);
            }
            let permission = self.leadership.request_entry(due);
            if permission == Permission::Ask {
                events.push(self.event(due, Change::Unconfirmed));
            }
            if permission != Permission::Granted {
                return Some(Moment::NEVER);
            }
            let before = self.level();
            self.departed = false;
            self.level.rise();
            self.emit_transition(due, before, self.phi(due), events);
        }
    }

    /// Gives it until `until` to come back another way, and to make up for a beat that is lost by then.
    pub(super) fn handle_lost_link(&mut self, now: Moment, cut: Cut, until: Moment) {
        let interval = self.expected_interval();
        let until = match self.evidence.down_after() {
            Some(_) => until,
            None => self.evidence.last_beat.handle_lost_link(now, until, interval),
        };
        self.grant_grace(now, cut, until);
    }

    /// Ends its grace, if it has missed a beat by more than the link's `outage` can explain.
    pub(super) fn handle_returned_link(
        &mut self,
        now: Now,
        cut: Cut,
        outage: Duration,
        events: &mut Vec<ClientEvent>,
    ) {
        let has_missed_beat =
            self.evidence.last_beat.age(now) > self.expected_interval() * 3 / 2 + outage;
        if has_missed_beat && self.evidence.last_beat.mend(cut) {
            self.shorten_grace(now.counted, now.counted, events);
        }
    }

    /// Has a grace that would last for longer end at `until`.
    pub(super) fn shorten_grace(
        &mut self,
        now: Moment,
        until: Moment,
        events: &mut Vec<ClientEvent>,
    ) {
        if self.evidence.last_beat.grace_left(now) > Some(until.since(now)) {
            self.evidence.last_beat.shorten_grace(now, until);
            events.push(self.event(now, Change::Updated));
        }
    }

    /// Keeps it from its next level until `until`, since its beats may have no way to arrive. It
    /// gets this once between two beats.
    pub(super) fn grant_grace(&mut self, now: Moment, cut: Cut, until: Moment) {
        if self.evidence.last_beat.grant_grace(now, cut, self.grace_limit(now), until) {
            self.is_reported_overdue = false;
        }
    }

    /// The deadline from which a grace keeps it.
    fn grace_limit(&self, now: Moment) -> Option<Duration> {
        let next_rank = if self.is_beating_again(now) { 1 } else { self.rank() + 1 };
        self.deadline(next_rank).filter(|_| !self.has_left_for_good())
    }

    /// Comes under new `rules`, or gets new `labels` from someone other than itself.
    pub(super) fn reconfigure(
        &mut self,
        now: Moment,
        labels: Option<&Labels>,
        rules: &Rules,
        events: &mut Vec<ClientEvent>,
    ) {
        let before = self.level();
        if let Some(labels) = labels.filter(|labels| **labels != self.labels) {
            self.set_labels(now, labels.clone(), rules, events);
            events.push(self.event(now, Change::Updated));
        } else {
            self.choose_policy(now, rules);
        }
        self.emit_transition(now, before, self.phi(now), events);
    }

    fn set_labels(
        &mut self,
        now: Moment,
        labels: Labels,
        rules: &Rules,
        events: &mut Vec<ClientEvent>,
    ) {
        let previous = std::mem::replace(&mut self.labels, labels);
        if self.is_led_here() {
            events.push(self.event(now, Change::Relabelled { previous, level: self.level() }));
        }
        self.choose_policy(now, rules);
    }

    fn choose_policy(&mut self, now: Moment, rules: &Rules) {
        let level = self.level();
        let fingerprint = self.level_fingerprint();
        let old = self.policy().clone();
        self.evidence.set_policy(rules.policy_for(&self.labels).clone());
        let entered = &old.ladder.levels()[..self.rank()];
        self.level.change_ladder(now, &level, fingerprint, entered, &self.evidence);
        self.keep_loop_raised(&level);
        if self.is_cut_off()
            && let Some(limit) = self.grace_limit(now)
            && self.evidence.last_beat.handle_new_limit(now, limit)
        {
            self.is_reported_overdue = false;
        }
    }

    fn level_fingerprint(&self) -> Option<u64> {
        self.policy().ladder.at(self.rank()).map(Level::fingerprint)
    }

    /// Emits a transition if this table leads and the level is no longer `from`, and says so.
    fn emit_transition(
        &mut self,
        due: Moment,
        from: LevelName,
        phi: Phi,
        events: &mut Vec<ClientEvent>,
    ) -> bool {
        let to = self.level();
        if from == to || !self.is_led_here() {
            return false;
        }
        self.level.serial = self.level.serial.saturating_add(1);
        let transition = Transition {
            from,
            to,
            rank: self.rank() as u32,
            serial: self.level.serial,
            phi,
            failure: self.failure().cloned(),
        };
        events.push(self.event(due, Change::Level(transition)));
        true
    }
}

/// For a client that other tables hold too.
impl Client {
    pub(super) fn assign(
        &mut self,
        now: Moment,
        assignment: Assignment,
        events: &mut Vec<ClientEvent>,
    ) {
        let is_new = self.leadership.is_new();
        if let Some(announced) = self.leadership.assign(assignment, self.level()) {
            self.announce_since(now, announced, is_new, events);
        }
    }

    /// Takes word that it has joined elsewhere, with this `serial`. If the beats here bear that out, no
    /// level from before it holds.
    pub(super) fn follow_join(&mut self, now: Now, serial: u64, events: &mut Vec<ClientEvent>) {
        self.leadership.handle_join();
        if self.is_heard_since(serial, self.skew()) || !self.has_beaten() && self.rank() == 0 {
            self.follow(now, &LevelName::Healthy, serial, events);
        }
    }

    /// Whether its last beat came after the transition with this `serial`, or a `margin` before.
    fn is_heard_since(&self, serial: u64, margin: Duration) -> bool {
        self.last_beat_time.is_some_and(|last| unix_micros(last + margin) > serial)
    }

    /// If this table leads, emits what has become of the client since it was `announced` to be at a
    /// level. If it `is_new`, that begins with its joining.
    fn announce_since(
        &mut self,
        now: Moment,
        announced: LevelName,
        is_new: bool,
        events: &mut Vec<ClientEvent>,
    ) {
        if is_new && self.is_led_here() {
            events.push(self.event(now, Change::Joined));
        }
        self.emit_transition(now, announced, self.phi(now), events);
    }

    /// Lets it enter the levels that had fallen due by `moment`.
    pub(super) fn confirm(&mut self, moment: Moment) {
        self.leadership.confirm(moment);
    }

    /// Gives its joining or its next transition a serial of `at_least`, so that tables which have not heard of
    /// each other's transitions can still put them in order.
    pub(super) fn take_serial(&mut self, at_least: u64) -> u64 {
        self.level.serial = at_least.max(self.level.serial.saturating_add(1));
        self.level.serial
    }

    /// Takes a level that was announced elsewhere, unless it is old news. What this table has heard
    /// since still counts, and if it leads, it announces the difference.
    pub(super) fn follow(
        &mut self,
        now: Now,
        level: &LevelName,
        serial: u64,
        events: &mut Vec<ClientEvent>,
    ) {
        if serial <= self.level.serial {
            return;
        }
        self.level.serial = serial;
        let is_heard_since = |margin| self.is_heard_since(serial, margin);
        let knows_better = match level {
            LevelName::Healthy => self.departed && is_heard_since(self.skew()),
            LevelName::Raised(_) => {
                let age = self.evidence.last_beat.age(now);
                let is_due_back =
                    self.evidence.back_within().is_some_and(|time| time <= age + MAX_SKEW);
                self.departed && !is_due_back
                    || self.is_led_here() && self.rank() == 0 && is_heard_since(Duration::ZERO)
            }
            LevelName::Departed => is_heard_since(Duration::ZERO),
        };
        if !knows_better {
            self.set_level(now.counted, level);
        }
        let age = self.evidence.last_beat.age(now);
        if self.has_beaten() && self.deadline(1).is_some_and(|first| age + self.skew() < first) {
            self.level.begin_recovery();
        }
        self.leadership.handle_announcement(level.clone());
        self.emit_transition(now.counted, level.clone(), self.phi(now.counted), events);
    }

    /// Takes word that it was forgotten elsewhere, with this `serial`, before its last beat here.
    pub(super) fn outlive_removal(
        &mut self,
        now: Now,
        serial: u64,
        is_news: bool,
        events: &mut Vec<ClientEvent>,
    ) {
        if self.level.serial >= serial {
            return;
        }
        if self.rank() > 0 {
            self.follow(now, &LevelName::Healthy, serial, events);
        }
        if is_news {
            self.leadership.handle_removal();
            self.announce_since(now.counted, LevelName::Healthy, true, events);
        }
    }

    /// Excuses the time that has built up toward the next level of a client that is followed, and
    /// gives its beats until `until` to come again.
    pub(super) fn excuse_missed_beats(&mut self, now: Moment, until: Moment) {
        if !self.departed && self.rank() < self.policy().ladder.top() {
            let earned = self.deadline(self.rank()).filter(|_| self.rank() > 0);
            self.evidence.last_beat.rewind(now, earned.unwrap_or_default());
            self.grant_grace(now, Cut::Here, until);
        }
    }

    /// Takes from another table's copy whatever is newer: the level that was announced last, the
    /// latest sign of life, and the better-known rhythm.
    pub(super) fn merge(
        &mut self,
        now: Now,
        other: &SavedClient,
        Allowance { transit, grace }: Allowance,
        rules: &Rules,
        events: &mut Vec<ClientEvent>,
    ) {
        let freshness = self.compare_last_beats(now, other, transit);
        let has_later_level = other.serial > self.level.serial;
        let mut before = self.level();
        let phi = self.phi(now.counted);
        if self.takes_labels_of(other, freshness) {
            self.set_labels(now.counted, other.labels.clone(), rules, events);
        }
        if has_later_level {
            let announced = other.announced.as_ref().unwrap_or(&other.level);
            self.follow(now, announced, other.serial, events);
            before = self.level();
        }
        if !other.is_new {
            self.leadership.handle_join();
        }

        match freshness {
            Freshness::Later => self.merge_later_evidence(now, other, events),
            Freshness::Same => self.merge_older_evidence(now, other, Some(grace)),
            Freshness::Earlier => self.merge_older_evidence(now, other, None),
        }
        // With no later beat, this table can be at another level only for its own labels or clock.
        let announced = self.leadership.announced_elsewhere().unwrap_or(&before);
        let is_agreed = self.is_borne_out_by(other, freshness) && other.level == *announced;
        if is_agreed || freshness == Freshness::Later && self.is_lowered_by(now.counted, other) {
            self.set_level(now.counted, &other.level);
        }
        if other.has_beaten_again && freshness >= Freshness::Same {
            self.level.begin_recovery();
        }
        self.emit_transition(now.counted, before, phi, events);
        if has_later_level {
            events.push(self.event(now.counted, Change::Imported));
        }
    }

    /// Whether it has had a later beat than `other` knows of.
    pub(crate) fn is_later_than(&self, now: Now, other: &SavedClient) -> bool {
        self.has_beaten()
            && self.compare_last_beats(now, other, Duration::ZERO) == Freshness::Earlier
    }

    /// Where the last beat of `other` stands, given that the copy may have been in `transit` so long.
    fn compare_last_beats(&self, now: Now, other: &SavedClient, transit: Duration) -> Freshness {
        let age = self.evidence.last_beat.age(now);
        match (self.has_beaten(), other.last_beat_time.is_some()) {
            (true, false) => Freshness::Earlier,
            (false, true) => Freshness::Later,
            (true, true) if other.age + transit + self.skew() < age => Freshness::Later,
            _ if other.age > age + self.skew() => Freshness::Earlier,
            _ => self.compare_goodbyes(other, age, transit),
        }
    }

    /// For last beats that came at about the same time. A goodbye may closely follow a beat, and is
    /// the last word of its instance. Without an instance id, the times must bear that out.
    fn compare_goodbyes(&self, other: &SavedClient, age: Duration, transit: Duration) -> Freshness {
        let is_named = self.instance().is_some();
        let has_left = self.departed || self.evidence.back_within().is_some();
        match (has_left, other.has_said_goodbye()) {
            _ if other.instance.as_ref() != self.instance() => Freshness::Same,
            (true, false) if is_named || age < other.age => Freshness::Earlier,
            (false, true) if is_named || other.age + transit < age => Freshness::Later,
            _ => Freshness::Same,
        }
    }

    /// Whether `other` has heard as much, and finds no fault with the transition that was last here.
    fn is_borne_out_by(&self, other: &SavedClient, freshness: Freshness) -> bool {
        (freshness >= Freshness::Same || !self.has_beaten())
            && other.announced.is_none()
            && other.serial == self.level.serial
    }

    /// Labels go with the last beat. If that is the same, they go with the level that stands.
    fn takes_labels_of(&self, other: &SavedClient, freshness: Freshness) -> bool {
        let gives_way = other.serial > self.level.serial
            || self.disputed_level().is_some() && self.is_borne_out_by(other, freshness);
        let is_better = freshness == Freshness::Later || freshness == Freshness::Same && gives_way;
        other.labels != self.labels
            && !other.labels.is_empty()
            && (is_better || self.labels.is_empty())
    }

    fn merge_later_evidence(
        &mut self,
        now: Now,
        other: &SavedClient,
        events: &mut Vec<ClientEvent>,
    ) {
        // The other may have been cut off since that beat, while this one was listening.
        let between_beats = self.evidence.last_beat.age(now).saturating_sub(other.age);
        let listened = self.since_last_beat(now.counted).saturating_sub(between_beats);
        self.evidence = Evidence::restore(now, self.policy().clone(), other);
        if let Some(instance) = other.instance.as_ref().filter(|&new| Some(new) != self.instance())
        {
            self.ownership.hand_over(instance.clone(), other.pid);
            self.gaps = GapClassifier::new(now.counted, 0);
        }
        self.crash_loop.clone_from(&other.crash_loop);
        if self.has_beaten() {
            self.evidence.last_beat.count_at_least(now.counted, listened);
        }
        self.last_beat_time = other.last_beat_time;
        self.end_overdue(now.counted, events);
    }

    /// Whether the later beats that `other` has heard show a recovery or a goodbye that still holds.
    fn is_lowered_by(&self, now: Moment, other: &SavedClient) -> bool {
        let is_lower = self.policy().ladder.rank_of(&other.level).unwrap_or(0) <= self.rank();
        let is_current = other.serial == self.level.serial || self.rank() == 0;
        let is_missed_again = self.rank() > 0
            && other.level != LevelName::Departed
            && self.deadline(1).is_some_and(|first| self.since_last_beat(now) >= first);
        is_lower && is_current && !is_missed_again
    }

    /// Takes what is of use from a table that has heard no later beat than this one. If it has heard
    /// the same, the two agree on what is left of the `grace`.
    fn merge_older_evidence(&mut self, now: Now, other: &SavedClient, grace: Option<Duration>) {
        let theirs = Evidence::restore(now, self.policy().clone(), other);
        let own = self.evidence.last_beat;
        let their_last_beat = theirs.last_beat;
        let is_same_process = other.instance.as_ref() == self.instance();
        if is_same_process && theirs.detector().samples() > self.detector().samples() {
            self.evidence.take_rhythm_of(theirs);
        }
        let Some(grace) = grace else { return };

        // The table that has counted more stands, so graces do not add up as monitors restart in turn.
        let has_counted_more =
            their_last_beat.moment_of(Duration::ZERO) < own.moment_of(Duration::ZERO);
        if has_counted_more && (self.is_in_grace(now.counted) || self.rank() > 0) {
            self.evidence.last_beat = their_last_beat;
        }
        if is_same_process {
            self.merge_clues(now.counted, other);
        }
        // But it may not have seen the client's way cut, so the client gets one grace from its beat.
        let limit = (self.expected_interval() + grace).saturating_sub(own.age(now));
        let left = own.grace_left(now.counted).max(other.grace).unwrap_or_default().min(limit);
        if !left.is_zero() {
            self.grant_grace(now.counted, Cut::Here, now.counted + left);
        }
    }

    /// Takes in what a table with the same last beat has heard from the process besides.
    fn merge_clues(&mut self, now: Moment, other: &SavedClient) {
        self.evidence.merge_clues(now, other.clues.as_deref());
        self.departed |= self.rank() == 0 && self.evidence.back_within().is_some();
        let restarts = |crashes: &Option<Box<CrashLoop>>| crashes.as_ref().map(|one| one.restarts);
        if restarts(&other.crash_loop) > restarts(&self.crash_loop) {
            self.crash_loop.clone_from(&other.crash_loop);
        }
    }

    fn skew(&self) -> Duration {
        MAX_SKEW.min(self.expected_interval() / 2)
    }

    fn set_level(&mut self, now: Moment, level: &LevelName) {
        self.level.change_ladder(now, level, None, &[], &self.evidence);
        self.departed = *level == LevelName::Departed;
        if *level == LevelName::Healthy {
            self.evidence.end_absence();
        }
    }

    /// That of its last transition.
    pub(crate) fn serial(&self) -> u64 {
        self.level.serial
    }

    /// Whether this table emits its transitions.
    pub(crate) fn is_led_here(&self) -> bool {
        self.leadership.announced_elsewhere().is_none()
    }

    /// The level that the lead has announced, if it is followed and is at another here.
    pub(crate) fn disputed_level(&self) -> Option<&LevelName> {
        self.leadership.announced_elsewhere().filter(|&announced| *announced != self.level())
    }

    /// Whether it is followed, and the lead seems not to know what this table does.
    pub(super) fn is_missed_by_lead(&self, now: Moment, rules: &Rules) -> bool {
        let next_level = self.due_at(&self.policy().ladder, self.rank() + 1);
        let is_late = next_level.unwrap_or_else(|| self.expires_at(rules)) + ANNOUNCING < now;
        !self.is_led_here() && (is_late || self.disputed_level().is_some())
    }
}

/// What can be read.
impl Client {
    pub(crate) fn id(&self) -> &ClientId {
        &self.id
    }

    pub(crate) fn labels(&self) -> &Labels {
        &self.labels
    }

    pub(crate) fn policy(&self) -> &Arc<Policy> {
        self.evidence.policy()
    }

    pub(crate) fn instance(&self) -> Option<&InstanceId> {
        self.ownership.instance.as_ref()
    }

    pub(crate) fn detector(&self) -> &Detector {
        self.evidence.detector()
    }

    pub(crate) fn declared_interval(&self) -> Option<Duration> {
        self.evidence.declared_interval()
    }

    pub(crate) fn expected_interval(&self) -> Duration {
        self.detector().expected_interval()
    }

    /// The time since the last beat, less what is excused.
    pub(crate) fn since_last_beat(&self, now: Moment) -> Duration {
        self.evidence.last_beat.elapsed(now)
    }

    pub(crate) fn phi(&self, now: Moment) -> Phi {
        if self.is_excused(now) { Phi::ZERO } else { self.evidence.phi(now) }
    }

    /// Like [`Self::phi`]. If it is known to be down, that is also at the top of a custom `ladder`.
    pub(super) fn phi_on(&self, ladder: &Ladder, now: Moment) -> Phi {
        let phi = self.phi(now);
        if self.evidence.is_known_down(now) { phi.max(ladder.top_phi()) } else { phi }
    }

    /// How long after its last beat it reaches `phi`.
    pub(crate) fn time_to_phi(&self, phi: Phi) -> Duration {
        self.evidence.time_to_phi(phi)
    }

    /// Why it is failing or down, if that is known.
    pub(crate) fn failure(&self) -> Option<&Reason> {
        self.evidence
            .clues()
            .filter(|_| !self.departed || self.evidence.has_failed())?
            .failure
            .as_ref()
    }

    pub(crate) fn is_punctual(&self) -> bool {
        self.evidence.is_punctual()
    }

    /// How late its next beat is, by the unit that is given with that. The beat of a client whose
    /// stream has broken is a whole unit late at least.
    pub(crate) fn lateness(&self, now: Moment) -> (Duration, Duration) {
        let interval = self.expected_interval();
        let unit =
            if self.evidence.has_failed() { interval } else { self.detector().lateness_unit() };
        let late = self.since_last_beat(now).saturating_sub(interval);
        (if self.evidence.is_gone(now) { late.max(unit) } else { late }, unit)
    }

    pub(crate) fn level(&self) -> LevelName {
        self.name_of(&self.policy().ladder, self.rank())
    }

    /// 0 if healthy or departed, then 1, 2, ...
    pub(crate) fn rank(&self) -> usize {
        self.level.rank
    }

    /// False if it is only expected. A failure that it has joined with counts too.
    pub(crate) fn has_beaten(&self) -> bool {
        self.last_beat_time.is_some()
    }

    pub(crate) fn has_departed(&self) -> bool {
        self.departed
    }

    /// Whether it has said goodbye, and has named no time that is over.
    fn is_excused(&self, now: Moment) -> bool {
        self.departed && !self.evidence.is_known_down(now)
    }

    fn has_left_for_good(&self) -> bool {
        self.departed && self.evidence.down_after().is_none()
    }

    /// Whether it has shown a sign of life, and is healthy.
    pub(crate) fn is_up(&self) -> bool {
        self.last_sign_of_life().is_some() && !self.departed && self.rank() == 0
    }

    /// Whether its level is raised, but may be about to fall.
    pub(crate) fn is_recovering(&self, now: Moment) -> bool {
        self.is_beating_again(now) && !self.is_in_crash_loop()
    }

    /// Whether its level is raised, but it has beaten since and has not been missed again.
    fn is_beating_again(&self, now: Moment) -> bool {
        self.level.has_beaten_again()
            && self.evidence.down_after().is_none()
            && self.deadline(1).is_some_and(|first| self.since_last_beat(now) < first)
    }

    fn is_in_crash_loop(&self) -> bool {
        self.crash_loop().is_some_and(CrashLoop::holds_level)
    }

    /// Its recent restarts, unless its policy makes nothing of them.
    fn crash_loop(&self) -> Option<&CrashLoop> {
        self.crash_loop.as_deref().filter(|_| self.policy().trust.crash_loops)
    }

    /// Whether the time since its last beat says more than that the next is yet to come.
    pub(crate) fn is_overdue(&self, now: Moment) -> bool {
        self.departed
            || self.is_cut_off()
            || self.evidence.is_overdue(now)
            || self.evidence.has_failed()
            || (self.rank() > 0 && !self.is_beating_again(now))
    }

    /// Whether its way to the monitor has been cut since its last beat.
    pub(crate) fn is_cut_off(&self) -> bool {
        self.evidence.last_beat.is_interrupted()
    }

    pub(crate) fn is_in_grace(&self, now: Moment) -> bool {
        !self.evidence.last_beat.pause(now).is_zero()
    }

    /// How long after its last beat it enters `rank` of its policy's ladder.
    pub(crate) fn deadline(&self, rank: usize) -> Option<Duration> {
        self.evidence.deadline(&self.policy().ladder, rank)
    }

    /// When it reaches `rank` of `ladder`, if no beat comes.
    pub(super) fn due_at(&self, ladder: &Ladder, rank: usize) -> Option<Moment> {
        let deadline =
            self.evidence.deadline(ladder, rank).filter(|_| !self.has_left_for_good())?;
        Some(self.evidence.last_beat.due_at(deadline))
    }

    /// When it is forgotten, if no beat comes.
    fn expires_at(&self, rules: &Rules) -> Moment {
        let ladder = &self.policy().ladder;
        match self.deadline(ladder.top()) {
            _ if self.departed => self.evidence.last_beat.moment_of(rules.retention.departed),
            Some(death) if !rules.expected.contains(&self.id) => {
                let last_report = self.evidence.clues().and_then(Clues::last_report);
                let last_news = death.max(last_report.unwrap_or_default());
                self.evidence.last_beat.moment_of(last_news) + rules.retention.dead
            }
            _ => Moment::NEVER,
        }
    }

    /// The rank that the time since its last beat has earned on a `ladder` of custom thresholds.
    pub(super) fn rank_on(&self, ladder: &Ladder, now: Moment) -> usize {
        if self.is_excused(now) {
            0
        } else {
            self.evidence.rank_reached(ladder, self.since_last_beat(now))
        }
    }

    pub(super) fn name_of(&self, ladder: &Ladder, rank: usize) -> LevelName {
        if self.departed && rank == 0 { LevelName::Departed } else { ladder.name(rank) }
    }

    pub(super) fn evidence(&self) -> &Evidence {
        &self.evidence
    }

    pub(super) fn ownership(&self) -> &Ownership {
        &self.ownership
    }

    pub(super) fn loss(&self) -> f64 {
        self.gaps.loss()
    }

    /// The time of its last beat, unless that was only a failure.
    pub(super) fn last_sign_of_life(&self) -> Option<SystemTime> {
        self.last_beat_time
            .filter(|_| !self.evidence.clues().is_some_and(|clues| clues.has_only_failed))
    }

    pub(super) fn restarts(&self) -> u32 {
        self.restarts
    }

    pub(super) fn flaps(&self) -> u32 {
        self.level.flaps
    }

    pub(super) fn event(&self, due: Moment, change: Change) -> ClientEvent {
        ClientEvent::new(self.id.clone(), self.labels.clone(), change, due)
    }
}
