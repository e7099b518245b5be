//! An incident with its undelivered notices, and what to make of two that have grown apart.
//!
//! Versions grow apart when a lead is killed or cut off before the others have its last change. What
//! matters is what the receiver may have heard from each side:
//!
//! | The side that loses has | So the winner |
//! |---|---|
//! | Sent nothing that the winner does not have | Repeats its last notice, if the other may have sent an older one after it |
//! | Sent notices of its own, which leave the same levels firing | Takes over its queue |
//! | Sent notices of its own, which do not | Also takes every level of both to be firing, and tells anew where the client stands |

use std::{
    collections::{BTreeMap, BTreeSet},
    time::SystemTime,
};

use serde::{Deserialize, Serialize};

use crate::{
    actions::{FleetEvent, Notice, incidents::Incident, notice::next_serial},
    monitor::unix_micros,
};

/// How many notices may wait for one subject. Each change sends them all to every monitor.
const MAX_WAITING: usize = 100;

/// How many of its latest notices an incident recognizes once they are delivered.
const MAX_SERIALS: usize = 8;

/// Its fields are stored.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct SharedIncident {
    /// A digest of where its notices go.
    target: String,
    pub(crate) incident: Incident,
    /// For the fleet, the events that the action has been told of, and not of their ends.
    pub(crate) events: Vec<FleetEvent>,
    /// Oldest first.
    pub(super) waiting: Vec<WaitingNotice>,
    /// The last notice that was delivered.
    delivered: Option<Notice>,
    /// The serials of the latest notices, oldest first.
    serials: Vec<u64>,
    /// The serial of the newest notice that the receiver may have heard, or 0.
    attempted: u64,
    /// By their digests, what other receivers of this action were left with. While new settings are
    /// rolled out, the next lead may be one that tells them.
    other_targets: BTreeMap<String, AwaitedEnds>,
}

/// All that a receiver may have heard the beginning of, and not the end.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct AwaitedEnds {
    levels: Incident,
    events: Vec<FleetEvent>,
}

impl AwaitedEnds {
    fn add(&mut self, other: Self) {
        self.levels.add_told(&other.levels);
        add_events(&mut self.events, other.events);
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct WaitingNotice {
    pub(super) queued: SystemTime,
    pub(super) notice: Notice,
}

/// Notices.
impl SharedIncident {
    /// One that a monitor has had to itself, and whose `waiting` notices it may have tried.
    pub(super) fn unshared(
        target: &str,
        incident: Incident,
        waiting: impl IntoIterator<Item = (SystemTime, Notice)>,
    ) -> Self {
        let mut shared = Self { target: target.to_owned(), incident, ..Self::default() };
        for (queued, notice) in waiting {
            shared.push(notice, queued);
        }
        shared.attempted = shared.serial();
        shared.await_end_of_last();
        shared
    }

    /// What is kept under [`IncidentKey::EVENTS`](super::IncidentKey::EVENTS).
    pub(crate) fn of_events(events: Vec<FleetEvent>) -> Self {
        let newest = events.iter().map(|event| unix_micros(event.began)).max();
        Self { serials: newest.into_iter().collect(), events, ..Self::default() }
    }

    /// Queues `notice`, and gives it a serial unless it has a high enough one.
    pub(super) fn push(&mut self, mut notice: Notice, now: SystemTime) {
        if notice.serial() <= self.serial() {
            notice.set_serial(next_serial(self.serial(), now));
        }
        self.serials.push(notice.serial());
        self.serials.drain(..self.serials.len().saturating_sub(MAX_SERIALS));
        self.waiting.push(WaitingNotice { queued: now, notice });
    }

    /// Tells of the difference between the events that were told and those that are `open`, as far
    /// as there is room. `ended` has those that have just ended. If they are not `wanted`, no more begin.
    pub(super) fn tell_events(
        &mut self,
        open: &[&FleetEvent],
        ended: &[FleetEvent],
        wanted: bool,
        now: SystemTime,
    ) {
        let open: BTreeMap<_, _> = open.iter().map(|&event| (&event.id, event)).collect();
        let mut ended_keys = BTreeSet::new();
        for told in std::mem::take(&mut self.events) {
            if open.contains_key(&told.id) || self.is_full() {
                self.events.push(told);
                continue;
            }
            ended_keys.insert(told.key());
            let end = told.end("it is over".to_owned(), now);
            let explained = ended.iter().find(|ended| ended.id == end.id);
            self.push(Notice::Event(explained.cloned().unwrap_or(end)), now);
        }
        let told: BTreeSet<_> = self.events.iter().map(|event| event.id.clone()).collect();
        for &event in open.values().filter(|_| wanted) {
            let is_new = !told.contains(&event.id);
            // Two monitors may each have begun an event for one cause. The end of either resolves
            // their one alert, so the one that goes on is told again.
            let has_lost_twin = ended_keys.contains(&event.key());
            if (is_new || has_lost_twin) && !self.is_full() {
                self.events.extend(is_new.then(|| event.clone()));
                self.push(Notice::Event(event.clone()), now);
            }
        }
    }

    pub(super) fn handle_attempt(&mut self, notice: &Notice) {
        self.attempted = self.attempted.max(notice.serial());
    }

    /// Takes note that an attempt has ended. If `notice` `is_done`, it was delivered or given up.
    pub(super) fn handle_outcome(
        &mut self,
        notice: &Notice,
        is_done: bool,
        was_delivered: bool,
        now: SystemTime,
    ) {
        let Some(index) = self.position(notice.serial()) else {
            // Another monitor has gone on meanwhile, and this may have arrived after its notices.
            if let Notice::Event(event) = notice
                && notice.is_firing()
            {
                add_events(&mut self.events, [event.clone()]);
            }
            return self.repeat_if_after(notice.serial(), now);
        };
        if is_done {
            self.waiting.remove(index);
            self.delivered = was_delivered.then(|| notice.clone());
        }
    }

    /// Has the notices go to `target` from now on.
    pub(super) fn set_target(&mut self, target: &str) {
        if self.target == target {
            return;
        }
        let old = std::mem::replace(&mut self.target, target.to_owned());
        let awaited = self.awaited_ends();
        if awaited != AwaitedEnds::default() {
            self.other_targets.insert(old, awaited);
        }
        self.delivered = None;
        if self.waiting.is_empty() {
            self.incident.resend();
        }
        self.events.retain(|event| self.waiting.iter().any(|one| one.notice.id() == event.id));
        if let Some(earlier) = self.other_targets.remove(target) {
            self.incident.add_told(&earlier.levels);
            add_events(&mut self.events, earlier.events);
        }
    }

    /// What a monitor that is on its own again is to keep: the incident, and each waiting notice
    /// with when it was queued.
    pub(crate) fn unshare(mut self, target: &str) -> (Incident, Vec<(SystemTime, Notice)>) {
        self.set_target(target);
        let waiting = self.waiting.into_iter().map(|waiting| (waiting.queued, waiting.notice));
        (self.incident, waiting.collect())
    }

    pub(super) fn forget_other_targets(&mut self) {
        self.other_targets.clear();
    }

    /// Ends it with no word to the receiver, and gives the notices that are given up.
    pub(crate) fn abandon(&mut self) -> Vec<Notice> {
        let serials = std::mem::take(&mut self.serials);
        let old = std::mem::replace(self, Self { serials, ..Self::default() });
        old.waiting.into_iter().map(|waiting| waiting.notice).collect()
    }

    fn repeat_if_after(&mut self, serial: u64, now: SystemTime) {
        let is_later = |last: &&Notice| last.serial() > serial && self.waiting.is_empty();
        if let Some(last) = self.delivered.as_ref().filter(is_later) {
            self.waiting.push(WaitingNotice { queued: now, notice: last.clone() });
        }
    }
}

/// Versions that have grown apart.
impl SharedIncident {
    /// One incident in place of all `versions`. The same versions give the same on every monitor.
    pub(crate) fn combine(mut versions: Vec<Self>, now: SystemTime) -> Self {
        let rank = |one: &Self| {
            let has_own_notices = versions.iter().any(|other| !other.knows(one.attempted));
            (has_own_notices, one.serial(), one.attempted, one.waiting.is_empty())
        };
        let best = (0..versions.len()).max_by_key(|&index| rank(&versions[index]));
        let mut winner = best.map(|index| versions.remove(index)).unwrap_or_default();
        for mut loser in versions {
            loser.set_target(&winner.target);
            for (target, awaited) in std::mem::take(&mut loser.other_targets) {
                winner.other_targets.entry(target).or_default().add(awaited);
            }
            // An event that the winner has ended may have been told again since.
            add_events(&mut winner.events, std::mem::take(&mut loser.events));
            if !winner.knows(loser.attempted) {
                winner.take_in(loser);
            } else if loser.attempted > 0 {
                // If that attempt has failed, an older notice was the last to get through.
                let has_failed = loser.position(loser.attempted).is_some();
                winner.repeat_if_after(loser.attempted - u64::from(has_failed), now);
                winner.add_ends_of_events(loser.waiting);
            }
        }
        winner
    }

    fn take_in(&mut self, rival: Self) {
        let mut serial = self.serial().max(rival.serial());
        self.attempted = self.attempted.max(rival.attempted);
        if !self.incident.has_same_firing(&rival.incident) {
            self.incident.add_told(&rival.incident);
            self.incident.tell_anew(serial);
            // It now counts as a notice of its own, so that no third version can pass over it.
            serial += 1;
            self.attempted = serial;
        }
        self.serials.push(serial);
        self.waiting.extend(rival.waiting);
        self.waiting.sort_by_key(|waiting| waiting.notice.serial());
        self.waiting.dedup_by_key(|waiting| waiting.notice.serial());
        self.drop_copies();
        self.await_end_of_last();
    }

    /// Both sides may have queued one notice. A beginning keeps its first place, and an end its last.
    fn drop_copies(&mut self) {
        let all = std::mem::take(&mut self.waiting);
        for (index, waiting) in all.iter().enumerate() {
            let rivals = if waiting.notice.is_firing() { &all[..index] } else { &all[index + 1..] };
            if rivals.iter().all(|rival| rival.notice.id() != waiting.notice.id()) {
                self.waiting.push(waiting.clone());
            }
        }
    }

    /// Makes sure that the last notice in the queue does not leave the receiver firing for ever.
    fn await_end_of_last(&mut self) {
        if let Some(WaitingNotice { notice: Notice::Transition(last), .. }) = self.waiting.last() {
            self.incident.add_entered(last);
        }
    }

    /// Events share one queue, so its last notice does not say how each of them stands.
    fn add_ends_of_events(&mut self, notices: Vec<WaitingNotice>) {
        for end in notices.into_iter().filter(|one| one.notice.client().is_none()) {
            let is_waiting = self.waiting.iter().any(|own| own.notice.id() == end.notice.id());
            if !end.notice.is_firing() && !is_waiting {
                self.push(end.notice, end.queued);
            }
        }
    }

    fn knows(&self, serial: u64) -> bool {
        serial == 0
            || serial == self.attempted
            || self.serials.contains(&serial)
            || self.position(serial).is_some()
    }
}

/// What can be read.
impl SharedIncident {
    /// If not, it is kept only as a tombstone, so that no older version can bring it back.
    pub(crate) fn is_open(&self) -> bool {
        !(self.incident.is_over()
            && self.events.is_empty()
            && self.waiting.is_empty()
            && self.other_targets.is_empty())
    }

    pub(super) fn is_full(&self) -> bool {
        self.waiting.len() >= MAX_WAITING
    }

    /// That of its newest notice, or 0.
    pub(super) fn serial(&self) -> u64 {
        self.serials.last().copied().unwrap_or_default()
    }

    fn position(&self, serial: u64) -> Option<usize> {
        self.waiting.iter().position(|waiting| waiting.notice.serial() == serial)
    }

    /// What was told, and that whose end is yet to be delivered.
    fn awaited_ends(&self) -> AwaitedEnds {
        let mut awaited = AwaitedEnds { levels: Incident::default(), events: self.events.clone() };
        awaited.levels.add_told(&self.incident);
        for waiting in &self.waiting {
            match &waiting.notice {
                Notice::Transition(notice) => awaited.levels.add_ended(notice),
                Notice::Event(event) => awaited.events.extend(event.before_end()),
            }
        }
        awaited
    }
}

/// Adds to those that were `told` the `events` that are not among them.
fn add_events(told: &mut Vec<FleetEvent>, events: impl IntoIterator<Item = FleetEvent>) {
    let mut ids: BTreeSet<_> = told.iter().map(|event| event.id.clone()).collect();
    for event in events {
        if ids.insert(event.id.clone()) {
            told.push(event);
        }
    }
}
