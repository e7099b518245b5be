//! One watched client, and all that can change it: a beat, the passing of time, new rules, and what
//! another table knows of it.
//!
//! Each field that has rules of its own is a small state machine in its own file. This file is the
//! only one that changes them, and so the only one that says in which order.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::{
    Ack, Assignment, Beat, Change, ClientEvent, ClientId, Conflict, InstanceId, Labels, Ladder,
    LevelName, Link, Moment, Now, Policy, Retention, Rules, SavedClient, Transition,
    evidence::Evidence,
    leadership::{Leadership, Permission},
    level_state::LevelState,
    ownership::{Ownership, Sender},
    sequence::{Order, SequenceTracker},
};
use crate::detector::{Detector, Phi};

/// An interval that was not declared is worth saving once it rests on this many gaps.
const RHYTHM_KNOWN: u64 = 4;

/// One beat reaches two tables at most this far apart, or half an interval if that is less.
const MAX_SKEW: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
pub(crate) struct Client {
    id: ClientId,
    labels: Labels,
    evidence: Evidence,
    sequence: SequenceTracker,
    ownership: Ownership,
    level: LevelState,
    leadership: Leadership,
    departed: bool,
    restarts: u32,
    /// `None` if it has never beaten.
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
            evidence: Evidence::new(now, rules.policy_for(&labels).clone(), beat.interval),
            labels,
            sequence: SequenceTracker::new(now.counted, beat.sequence),
            ownership: Ownership::held_by(beat.instance.clone(), beat.pid, beat.link.clone()),
            level: LevelState::default(),
            leadership: Leadership::at_first_beat(assignment),
            departed: beat.goodbye,
            restarts: 0,
            last_beat_time: Some(beat.wall_time),
        };
        events.push(client.join_event(now.counted));
        client.emit_transition(now.counted, LevelName::Healthy, Phi::ZERO, events);
        let ack =
            Ack { phi: Phi::ZERO, level: client.level(), ignored: false, changed: beat.goodbye };
        (client, ack)
    }

    pub(crate) fn save(&self, now: Now) -> SavedClient {
        SavedClient {
            id: self.id.clone(),
            labels: self.labels.clone(),
            level: self.level(),
            serial: self.level.serial,
            instance: self.ownership.instance.clone(),
            pid: self.ownership.pid,
            peer: self.ownership.link.peer(),
            interval: self.evidence.declared_interval(),
            rhythm: self.detector().save(),
            confidence: self.evidence.confidence_at_last_beat(),
            age: self.evidence.last_beat.age(now),
            silence: self.since_last_beat(now.counted),
            pause: self.evidence.last_beat.pause(now.counted),
            last_beat_time: self.last_beat_time,
            restarts: self.restarts,
            flaps: self.level.flaps,
        }
    }

    /// A level that the rules no longer have becomes the highest that the time since the last beat
    /// has earned, and at least the first, so that a change of rules revives nobody.
    pub(super) fn restore(
        now: Now,
        saved: SavedClient,
        rules: &Rules,
        assignment: Option<Assignment>,
    ) -> Self {
        let policy = rules.policy_for(&saved.labels);
        let evidence = Evidence::restore(now, policy.clone(), &saved);
        let earned = || evidence.rank_reached(&policy.ladder, saved.silence).max(1);
        let rank = match &saved.level {
            LevelName::Healthy | LevelName::Departed => 0,
            raised => policy.ladder.rank_of(raised).unwrap_or_else(earned),
        };
        Self {
            id: saved.id,
            labels: saved.labels,
            evidence,
            sequence: SequenceTracker::new(now.counted, 0),
            ownership: Ownership::held_by(saved.instance, saved.pid, Link::closed(saved.peer)),
            level: LevelState::restore(rank, saved.serial, saved.flaps),
            departed: saved.level == LevelName::Departed,
            leadership: Leadership::at_level(assignment, saved.level),
            restarts: saved.restarts,
            last_beat_time: saved.last_beat_time,
        }
    }
}

/// Beats, time and rules.
impl Client {
    pub(super) fn handle_beat(
        &mut self,
        arrived: Now,
        beat: &Beat<'_>,
        rules: &Rules,
        events: &mut Vec<ClientEvent>,
    ) -> Result<Ack, Box<Conflict>> {
        let now = arrived.counted;
        let before = self.level();
        if self.evidence.last_beat.is_after(arrived) && !beat.goodbye {
            return Ok(Ack { phi: Phi::ZERO, level: before, ignored: true, changed: false });
        }
        let is_beating = || !self.departed && !self.evidence.is_overdue(now);
        let sender = self.ownership.claim(beat, is_beating)?;
        let gap = self.since_last_beat(now);
        let phi = self.phi(now);
        let declared = self.evidence.declared_interval();

        let order = self.order_of(arrived, beat, sender);
        if order != Order::Ignored {
            self.level.handle_gap(gap, &self.evidence);
        }
        match order {
            _ if beat.goodbye => self.evidence.hear(arrived),
            Order::Ignored => return Ok(Ack { phi, level: before, ignored: true, changed: false }),
            Order::Next { lost } if !self.departed => self.evidence.learn(arrived, lost),
            Order::Next { .. } | Order::Resumed => self.evidence.hear(arrived),
            Order::Slowed(pace) => {
                self.evidence.hear(arrived);
                self.evidence.expect(Some(pace));
            }
        }
        self.last_beat_time = Some(beat.wall_time);
        self.departed = beat.goodbye;
        let new_labels = beat.labels.as_ref().filter(|labels| **labels != self.labels);
        if let Some(labels) = new_labels {
            self.set_labels(labels.clone(), rules);
        }
        if self.departed {
            self.level.move_to(0);
        } else {
            self.level.handle_beat(now, gap, phi, &self.evidence);
        }
        let changed = self.emit_transition(now, before, phi, events);
        if let Some(announced) = self.leadership.handle_beat() {
            self.emit_transition(now, announced, self.phi(now), events);
        } else if self.disputes_level() {
            events.push(self.event(now, Change::Disputed));
        }

        let new_interval = match self.evidence.declared_interval() {
            None => self.detector().samples() == RHYTHM_KNOWN,
            interval => interval != declared,
        };
        if new_labels.is_some() || new_interval || sender == Sender::Restarted {
            events.push(self.event(now, Change::Updated));
        }
        Ok(Ack { phi, level: self.level(), ignored: false, changed })
    }

    /// Decides what a beat's timing is worth, and starts afresh where the past no longer applies.
    fn order_of(&mut self, arrived: Now, beat: &Beat<'_>, sender: Sender) -> Order {
        let now = arrived.counted;
        let declared = self.evidence.declared_interval();
        if sender == Sender::Restarted {
            self.restarts = self.restarts.saturating_add(self.has_beaten().into());
            self.sequence = SequenceTracker::new(now, beat.sequence);
            self.evidence.start_over(beat.interval.or(declared));
            return Order::Resumed;
        }

        // A process that restarts without a new instance id gives itself away by counting anew.
        let highest = self.sequence.highest();
        let counts_anew = match sender {
            Sender::Unnamed => (1..=highest).contains(&beat.sequence),
            _ => (1..highest).contains(&beat.sequence) && self.evidence.is_overdue(now),
        };
        let witnessed = self.evidence.last_beat.is_gap_witnessed(arrived);
        let order = if counts_anew {
            self.sequence = SequenceTracker::new(now, beat.sequence);
            if witnessed { Order::Next { lost: 0 } } else { Order::Resumed }
        } else if !witnessed {
            self.sequence.resume(now, beat.sequence)
        } else {
            let learnt = self.expected_interval();
            self.sequence.place(now, beat.sequence, declared.map(|pace| pace.max(learnt)))
        };

        if order != Order::Ignored && beat.interval.is_some() && beat.interval != declared {
            self.sequence = SequenceTracker::new(now, beat.sequence);
            self.evidence.start_over(beat.interval);
            return Order::Resumed;
        }
        order
    }

    /// Enters the levels that are due. Says when the next one is, unless there is none left.
    pub(super) fn advance(&mut self, now: Moment, events: &mut Vec<ClientEvent>) -> Option<Moment> {
        while self.is_led_here() {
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
            self.level.move_to(self.rank() + 1);
            self.emit_transition(due, before, self.phi(due), events);
        }
        None
    }

    /// Keeps it from its next level until `until`, since its beats may have no way to arrive. It
    /// gets this once between two beats.
    pub(super) fn grant_grace(&mut self, now: Moment, until: Moment) {
        let next = self.deadline(self.rank() + 1).filter(|_| !self.departed);
        self.evidence.last_beat.grant_grace(now, next.unwrap_or(Duration::MAX), until);
    }

    pub(super) fn handle_rules(
        &mut self,
        now: Moment,
        rules: &Rules,
        events: &mut Vec<ClientEvent>,
    ) {
        let before = self.level();
        self.choose_policy(rules);
        self.emit_transition(now, before, self.phi(now), events);
    }

    fn set_labels(&mut self, labels: Labels, rules: &Rules) {
        self.labels = labels;
        self.choose_policy(rules);
    }

    /// Keeps the level of the same name, or else the nearest rank.
    fn choose_policy(&mut self, rules: &Rules) {
        let policy = rules.policy_for(&self.labels);
        let nearest = self.rank().min(policy.ladder.top());
        self.level.move_to(policy.ladder.rank_of(&self.level()).unwrap_or(nearest));
        self.evidence.set_policy(policy.clone());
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
        let transition =
            Transition { from, to, rank: self.rank() as u32, serial: self.level.serial, phi };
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
        if let Some(announced) = self.leadership.assign(assignment, self.level()) {
            self.emit_transition(now, announced, self.phi(now), events);
        }
    }

    /// Lets it enter the levels that had fallen due by `moment`.
    pub(super) fn confirm(&mut self, moment: Moment) {
        self.leadership.confirm(moment);
    }

    /// Takes a level that was announced elsewhere, unless it is old news.
    pub(super) fn follow(&mut self, level: &LevelName, serial: u32) {
        if serial >= self.level.serial {
            self.level.serial = serial;
            self.set_level(level);
            self.leadership.handle_announcement(self.level());
        }
    }

    /// Excuses the time that has built up toward the next level of a client that is followed, and
    /// gives its beats until `until` to come again.
    pub(super) fn excuse_missed_beats(&mut self, now: Moment, until: Moment) {
        if !self.is_led_here() && !self.departed && self.rank() < self.policy().ladder.top() {
            let earned = self.deadline(self.rank()).filter(|_| self.rank() > 0);
            self.evidence.last_beat.rewind(now, earned.unwrap_or_default());
            self.grant_grace(now, until);
        }
    }

    /// Takes from another table's copy whatever is newer: the level that was announced last, the
    /// latest sign of life, and the better-known rhythm.
    pub(super) fn merge(
        &mut self,
        now: Now,
        other: &SavedClient,
        rules: &Rules,
        events: &mut Vec<ClientEvent>,
    ) {
        let has_later_level = other.serial > self.level.serial;
        if has_later_level {
            self.follow(&other.level, other.serial);
        }
        let skew = MAX_SKEW.min(self.expected_interval() / 2);
        let is_fresher = other.last_beat_time.is_some()
            && (other.age + skew < self.evidence.last_beat.age(now) || !self.has_beaten());
        let before = self.level();
        let phi = self.phi(now.counted);

        let has_other_labels = other.labels != self.labels && !other.labels.is_empty();
        if has_other_labels && (is_fresher || self.labels.is_empty()) {
            self.set_labels(other.labels.clone(), rules);
        }
        let theirs = Evidence::restore(now, self.policy().clone(), other);
        if is_fresher {
            self.evidence = theirs;
            self.last_beat_time = other.last_beat_time;
            let is_lower = self.policy().ladder.rank_of(&other.level).unwrap_or(0) <= self.rank();
            if other.serial == self.level.serial && is_lower {
                self.set_level(&other.level);
            }
        } else {
            self.merge_older_evidence(now, other, theirs, skew);
        }
        self.emit_transition(now.counted, before, phi, events);
        if has_later_level {
            events.push(self.event(now.counted, Change::Imported));
        }
    }

    /// Takes what is of use from a table that has heard no later beat than this one.
    fn merge_older_evidence(
        &mut self,
        now: Now,
        other: &SavedClient,
        theirs: Evidence,
        skew: Duration,
    ) {
        // A table that has listened all along knows better than a grace given here, so graces do
        // not add up as monitors restart in turn.
        let own = self.evidence.last_beat;
        let is_same_beat = other.age <= own.age(now) + skew;
        let has_counted_more =
            theirs.last_beat.moment_of(Duration::ZERO) < own.moment_of(Duration::ZERO);
        let ends_grace = is_same_beat && self.is_in_grace(now.counted) && has_counted_more;
        let last_beat = if ends_grace { theirs.last_beat } else { own };

        let is_same_process = other.instance.as_ref() == self.instance();
        if is_same_process && theirs.detector().samples() > self.detector().samples() {
            self.evidence = theirs;
        }
        self.evidence.last_beat = last_beat;
    }

    fn set_level(&mut self, level: &LevelName) {
        let unknown = if matches!(level, LevelName::Raised(_)) { self.rank().max(1) } else { 0 };
        self.level.move_to(self.policy().ladder.rank_of(level).unwrap_or(unknown));
        self.departed = *level == LevelName::Departed;
    }

    /// Whether this table emits its transitions.
    pub(crate) fn is_led_here(&self) -> bool {
        self.leadership.announced_elsewhere().is_none()
    }

    /// Whether it is followed, and has recovered or left with no announcement from the lead.
    pub(crate) fn disputes_level(&self) -> bool {
        self.leadership.announced_elsewhere().is_some_and(|announced| *announced != self.level())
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

    /// A client that has said goodbye is not suspected.
    pub(crate) fn phi(&self, now: Moment) -> Phi {
        if self.departed { Phi::ZERO } else { self.evidence.phi(now) }
    }

    pub(crate) fn level(&self) -> LevelName {
        self.name_of(&self.policy().ladder, self.rank())
    }

    /// 0 if healthy or departed, then 1, 2, ...
    pub(crate) fn rank(&self) -> usize {
        self.level.rank
    }

    /// How many transitions it has made.
    pub(crate) fn serial(&self) -> u32 {
        self.level.serial
    }

    /// False if it is only expected.
    pub(crate) fn has_beaten(&self) -> bool {
        self.last_beat_time.is_some()
    }

    pub(crate) fn has_departed(&self) -> bool {
        self.departed
    }

    /// Whether it has been heard, and is healthy.
    pub(crate) fn is_up(&self) -> bool {
        self.has_beaten() && !self.departed && self.rank() == 0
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
        let deadline = self.evidence.deadline(ladder, rank).filter(|_| !self.departed)?;
        Some(self.evidence.last_beat.moment_of(deadline))
    }

    /// When it is forgotten, if no beat comes.
    pub(super) fn expires_at(&self, retention: Retention) -> Moment {
        let ladder = &self.policy().ladder;
        match self.due_at(ladder, ladder.top()) {
            Some(death) => death + retention.dead,
            None => self.evidence.last_beat.moment_of(retention.departed),
        }
    }

    /// The rank that the time since its last beat has earned on a `ladder` of custom thresholds.
    pub(super) fn rank_on(&self, ladder: &Ladder, now: Moment) -> usize {
        if self.departed {
            0
        } else {
            self.evidence.rank_reached(ladder, self.since_last_beat(now))
        }
    }

    pub(super) fn name_of(&self, ladder: &Ladder, rank: usize) -> LevelName {
        if self.departed { LevelName::Departed } else { ladder.name(rank) }
    }

    pub(super) fn evidence(&self) -> &Evidence {
        &self.evidence
    }

    pub(super) fn ownership(&self) -> &Ownership {
        &self.ownership
    }

    pub(super) fn loss(&self) -> f64 {
        self.sequence.loss()
    }

    pub(super) fn last_beat_time(&self) -> Option<SystemTime> {
        self.last_beat_time
    }

    pub(super) fn restarts(&self) -> u32 {
        self.restarts
    }

    pub(super) fn flaps(&self) -> u32 {
        self.level.flaps
    }

    /// The event for its being new to the table.
    pub(super) fn join_event(&self, now: Moment) -> ClientEvent {
        self.event(now, if self.is_led_here() { Change::Joined } else { Change::Imported })
    }

    pub(super) fn event(&self, due: Moment, change: Change) -> ClientEvent {
        ClientEvent::new(self.id.clone(), self.labels.clone(), change, due)
    }
}
