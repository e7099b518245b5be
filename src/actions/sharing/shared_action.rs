//! One action's changes to its shared incidents.
//!
//! The replica has the truth. The action's own incidents and outbox are only a copy of it, for the
//! subjects that this monitor leads, and are not stored. A notice goes into that outbox once the
//! other monitors have it. So whoever takes over knows of all that the receiver may have heard.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::SystemTime,
};

use super::{IncidentKey, Replica, SharedIncident, shared_incident::WaitingNotice};
use crate::{
    actions::{
        FleetEvent, Notice,
        delivery::Delivery,
        incidents::{Incident, IncidentTable},
        notice::Subject,
    },
    monitor::{Assignment, ClientId},
    store::Edits,
};

/// The subjects with an open incident for which this monitor acts.
#[derive(Debug, Default)]
pub(crate) struct LedSubjects {
    all: BTreeSet<Subject>,
    /// Oldest first: the number of a change, its subject, and the newest serial that it had.
    uncopied: VecDeque<(u64, Subject, u64)>,
}

pub(crate) struct SharedAction<'a> {
    pub(crate) name: &'a str,
    /// A digest of where its notices go.
    pub(crate) target: &'a str,
    pub(crate) incidents: &'a mut IncidentTable,
    pub(crate) delivery: &'a mut Delivery,
    pub(crate) led: &'a mut LedSubjects,
    pub(crate) replica: &'a dyn Replica,
    pub(crate) edits: &'a mut Edits,
    pub(crate) now: SystemTime,
}

/// Changes.
impl SharedAction<'_> {
    /// Changes a client's incident, and queues the notices that `change` gives. That is told
    /// whether there is room for them, and whether any are waiting.
    pub(crate) fn update_client(
        &mut self,
        client: &ClientId,
        is_led_by_table: bool,
        change: impl FnOnce(&mut Incident, bool, bool) -> Vec<Notice>,
    ) {
        let now = self.now;
        let subject = Some(client.clone());
        if is_led_by_table {
            self.led.all.insert(subject.clone());
        }
        self.update(&subject, false, |shared| {
            let has_room = !shared.is_full();
            for notice in change(&mut shared.incident, has_room, !shared.waiting.is_empty()) {
                shared.push(notice, now);
            }
        });
    }

    /// See [`SharedIncident::tell_events`].
    pub(crate) fn update_events(
        &mut self,
        open: &[&FleetEvent],
        ended: &[FleetEvent],
        wanted: bool,
    ) {
        let now = self.now;
        self.update(&None, false, |shared| shared.tell_events(open, ended, wanted, now));
    }

    /// Each attempt is a change, so that a monitor that has not heard of it will find out.
    pub(crate) fn handle_attempt(&mut self, notices: &[Notice]) {
        for (subject, notices) in by_subject(notices) {
            self.update(&subject, true, |shared| {
                for notice in notices {
                    shared.handle_attempt(notice);
                }
            });
        }
    }

    pub(crate) fn handle_outcome(
        &mut self,
        notices: &[Notice],
        was_delivered: bool,
        given_up: &[Notice],
    ) {
        let now = self.now;
        for (subject, notices) in by_subject(notices) {
            self.update(&subject, false, |shared| {
                for notice in notices {
                    let is_done = was_delivered || given_up.contains(notice);
                    shared.handle_outcome(notice, is_done, was_delivered, now);
                }
            });
        }
    }

    /// Call it once no monitor can have another target for this action.
    pub(crate) fn forget_other_targets(&mut self, subject: &Subject) {
        self.update(subject, false, SharedIncident::forget_other_targets);
    }

    /// Takes note that another monitor has changed an incident.
    pub(crate) fn handle_change(&mut self, subject: &Subject) {
        if !self.led.all.contains(subject) {
            return;
        }
        // A repeat is not written down, and this one's may have come after the other's resolution.
        let own = subject.as_ref().and_then(|client| self.incidents.get(client));
        let repeated = own.filter(|_| self.delivery.needs_repeats()).cloned().unwrap_or_default();
        self.update(subject, false, |shared| shared.incident.add_told(&repeated));
    }

    fn update(
        &mut self,
        subject: &Subject,
        is_news: bool,
        change: impl FnOnce(&mut SharedIncident),
    ) {
        let key = self.key(subject);
        let versions = self.replica.read(&key);
        let only = if let [only] = &versions[..] { Some(only.clone()) } else { None };
        let was_open = versions.iter().any(SharedIncident::is_open) || versions.len() > 1;
        let mut shared = SharedIncident::combine(versions, self.now);
        shared.set_target(self.target);
        change(&mut shared);

        let is_led = match self.replica.assignment(subject) {
            Assignment::Lead => true,
            Assignment::LeadIfHeard => self.led.all.contains(subject),
            Assignment::Follow => false,
        };
        if !is_led || !shared.is_open() {
            self.release(subject);
        }
        let has_unqueued = is_led && shared.is_open() && self.copy(subject, &shared);
        let has_changed = (was_open || shared.is_open()) && only.as_ref() != Some(&shared);
        // Another lead may have died before all monitors had its notices, so they are written anew.
        if is_news || has_changed || has_unqueued {
            let serial = shared.serial();
            let number = self.replica.write(&key, shared, self.edits);
            if has_unqueued {
                self.led.uncopied.push_back((number, subject.clone(), serial));
            }
        }
    }

    fn key(&self, subject: &Subject) -> IncidentKey {
        IncidentKey { action: self.name.to_owned(), subject: subject.clone() }
    }
}

/// The action's own copy.
impl SharedAction<'_> {
    /// Queues the notices that the other monitors have, now that they have each change up to `copied`.
    pub(crate) fn handle_copied(&mut self, copied: u64) {
        let count = self.led.uncopied.iter().take_while(|(number, ..)| *number <= copied).count();
        for (_, subject, serial) in self.led.uncopied.drain(..count).collect::<Vec<_>>() {
            let [shared] = &self.replica.read(&self.key(&subject))[..] else { continue };
            if !self.led.all.contains(&subject) {
                continue;
            }
            let unqueued = shared.waiting.iter().skip(self.delivery.serials(&subject).len());
            for waiting in unqueued.take_while(|waiting| waiting.notice.serial() <= serial) {
                let WaitingNotice { queued, notice } = waiting.clone();
                self.delivery.push(notice, queued, &mut Edits::default());
            }
        }
    }

    /// Stops acting for the subjects that are `unwanted`.
    pub(crate) fn release_all(&mut self, unwanted: impl Fn(&Subject) -> bool) {
        for subject in self.led.all.iter().filter(|&one| unwanted(one)).cloned().collect::<Vec<_>>()
        {
            self.release(&subject);
        }
    }

    /// Brings the copy into line, and says whether the outbox lacks some of the notices.
    fn copy(&mut self, subject: &Subject, shared: &SharedIncident) -> bool {
        self.led.all.insert(subject.clone());
        self.set_incident(subject, shared.incident.clone());
        let waiting: Vec<_> = shared.waiting.iter().map(|one| one.notice.serial()).collect();
        if !waiting.starts_with(&self.delivery.serials(subject)) {
            self.delivery.withdraw(subject);
        }
        self.delivery.serials(subject).len() < waiting.len()
    }

    fn release(&mut self, subject: &Subject) {
        self.led.all.remove(subject);
        self.set_incident(subject, Incident::default());
        self.delivery.withdraw(subject);
    }

    fn set_incident(&mut self, subject: &Subject, new: Incident) {
        if let Some(client) = subject {
            self.incidents.update(client, &mut Edits::default(), |incident| *incident = new);
        }
    }
}

/// For a monitor that was on its own.
impl SharedAction<'_> {
    /// Moves all that the action has stored by itself to the replica. It has been told of `events`.
    pub(crate) fn share(&mut self, events: Vec<FleetEvent>) {
        let mut queues: BTreeMap<Subject, Vec<_>> = BTreeMap::new();
        queues.extend(self.incidents.iter().map(|(client, _)| (Some(client.clone()), Vec::new())));
        queues.entry(None).or_default();
        for queued in self.delivery.take_all(self.edits) {
            queues.entry(queued.notice.subject()).or_default().push((queued.queued, queued.notice));
        }
        for (subject, waiting) in queues {
            let take = |client| self.incidents.update(client, self.edits, std::mem::take);
            let incident = subject.as_ref().map(take).unwrap_or_default();
            let mut shared = SharedIncident::unshared(self.target, incident, waiting);
            if subject.is_none() {
                shared.events.clone_from(&events);
            }
            if shared.is_open() {
                self.replica.write(&self.key(&subject), shared, self.edits);
            }
        }
    }
}

fn by_subject(notices: &[Notice]) -> BTreeMap<Subject, Vec<&Notice>> {
    let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for notice in notices {
        groups.entry(notice.subject()).or_default().push(notice);
    }
    groups
}
