//! One action: what it has been told, and what it is still to be sent.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, SystemTime},
};

use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};
use ring::digest;
use serde::{Deserialize, Serialize};

use super::{
    Failover, FleetEvent, Notice,
    delivery::{Attempt, Delivery, Firing, QueuedNotice, ResolvedNotice},
    incidents::{ClientState, Incident, IncidentTable, StoredIncident},
    notice::{ClientNotice, Subject, next_serial},
    receivers::Failure,
};
use crate::{
    config::{Action, Target},
    monitor::{ClientId, Labels, Moment, Time},
    store::{Document, Edits},
};

/// The fleet events that have begun and not ended.
pub(super) type OpenEvents = BTreeMap<String, FleetEvent>;

/// How an action is getting on, in notices.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ActionStats {
    pub(crate) waiting: u64,
    pub(crate) delivered: u64,
    pub(crate) given_up: u64,
    /// Attempts, each of which may be for many notices.
    pub(crate) failures: u64,
    /// Clients of which something is held back.
    pub(crate) held: u64,
    pub(crate) is_paused: bool,
}

/// What is stored of the action itself.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct ActionRecord {
    pub(super) name: String,
    /// A digest of where its notices have gone, or `None` if it is new.
    target: Option<String>,
    /// That of its last notice.
    serial: u64,
}

impl Document for ActionRecord {
    const KIND: &str = "action";
}

/// What the actions share, for the time of one change.
pub(super) struct Context<'a> {
    pub(super) time: Time,
    pub(super) events: &'a OpenEvents,
    pub(super) failover: Option<&'a dyn Failover>,
    pub(super) edits: &'a mut Edits,
}

#[derive(Debug)]
pub(super) struct ActionState {
    settings: Arc<Action>,
    record: ActionRecord,
    incidents: IncidentTable,
    delivery: Delivery,
}

/// Settings and the store.
impl ActionState {
    pub(super) fn new(settings: Arc<Action>) -> Self {
        Self {
            record: ActionRecord { name: settings.name.clone(), target: None, serial: 0 },
            incidents: IncidentTable::new(settings.name.clone()),
            delivery: Delivery::new(settings.clone()),
            settings,
        }
    }

    /// Takes up `settings`. A receiver that the action did not have before is told what is open.
    pub(super) fn configure(&mut self, settings: &Action, context: &mut Context<'_>) {
        if *self.settings != *settings {
            self.settings = Arc::new(settings.clone());
        }
        self.delivery.configure(self.settings.clone(), context.edits);
        let target = Some(digest_of(&settings.target));
        if self.record.target == target {
            return;
        }
        self.record.target = target;
        context.edits.put(self.record.name.clone(), &self.record);
        for client in self.clients(|_| true) {
            if !self.delivery.has_waiting(&Some(client.clone())) {
                self.incidents.update(&client, context.edits, Incident::resend);
            }
        }
        if !self.delivery.has_waiting(&None) {
            for event in context.events.values() {
                self.tell_event(event, context);
            }
        }
    }

    pub(super) fn restore_record(&mut self, record: ActionRecord) {
        self.record = record;
    }

    /// For a store of format 1, which does not say where notices have gone.
    pub(super) fn assume_same_target(&mut self, edits: &mut Edits) {
        self.record.target = Some(digest_of(&self.settings.target));
        edits.put(self.record.name.clone(), &self.record);
    }

    pub(super) fn restore_incident(&mut self, incident: StoredIncident) {
        self.incidents.restore(incident);
    }

    /// A notice from a store of format 1 has no serial, and is given one.
    pub(super) fn restore_notice(&mut self, mut queued: QueuedNotice, edits: &mut Edits) {
        if let Notice::Transition(notice @ ClientNotice { serial: 0, .. }) = &mut queued.notice {
            notice.serial = self.take_serial(queued.queued, edits);
            edits.put(queued.key(), &queued);
        }
        self.delivery.restore(queued);
    }

    pub(super) fn restore_resolved(&mut self, resolved: ResolvedNotice, edits: &mut Edits) {
        self.delivery.restore_resolved(resolved, edits);
    }

    /// Removes all that is stored for it.
    pub(super) fn discard(self, edits: &mut Edits) {
        edits.remove::<ActionRecord>(self.record.name);
        self.incidents.discard(edits);
        self.delivery.discard(edits);
    }
}

/// Telling.
impl ActionState {
    /// Queues what [`Incident::reconcile`] calls for, and says whether more is owed. While the outbox
    /// is full the incident stays as it is, so the client's level is told once there is room.
    pub(super) fn reconcile(
        &mut self,
        client: &ClientId,
        state: Option<&ClientState>,
        is_held: impl Fn(&Labels) -> bool,
        context: &mut Context<'_>,
    ) -> bool {
        let is_full = self.delivery.is_full();
        let notices = self.incidents.update(client, context.edits, |incident| {
            let mut changed = incident.clone();
            let notices = changed.reconcile(&self.settings, state, is_held);
            if !is_full || notices.is_empty() {
                *incident = changed;
            }
            notices
        });
        for notice in notices {
            if !is_full {
                self.offer(notice, context);
            } else if state.is_some_and(|state| state.is_announced) {
                self.delivery.turn_away(&Notice::Transition(notice));
            }
        }
        self.incidents.get(client).is_some_and(Incident::is_owed)
    }

    pub(super) fn adopt(&mut self, state: &ClientState, edits: &mut Edits) {
        let client = &state.transition.client;
        self.incidents.update(client, edits, |incident| incident.adopt(&self.settings, state));
    }

    pub(super) fn tell_event(&mut self, event: &FleetEvent, context: &mut Context<'_>) {
        if self.settings.events {
            self.queue(Notice::Event(event.clone()), context);
        }
    }

    /// Queues what has fallen to this monitor from others.
    pub(super) fn take_over(&mut self, context: &mut Context<'_>) {
        let Some(failover) = context.failover else { return };
        for notice in failover.take_over(&self.settings.name) {
            self.queue(notice, context);
        }
    }

    /// Queues `notice`, unless it is for another monitor to deliver.
    fn offer(&mut self, notice: ClientNotice, context: &mut Context<'_>) {
        let serial = self.take_serial(context.time.wall, context.edits);
        let notice = Notice::Transition(ClientNotice { serial, ..notice });
        let own = match context.failover {
            Some(failover) => failover.claim(&self.settings.name, notice),
            None => Some(notice),
        };
        if let Some(notice) = own {
            self.delivery.push(notice, context.time.wall, context.edits);
        }
    }

    fn queue(&mut self, notice: Notice, context: &mut Context<'_>) {
        if self.delivery.is_full() {
            self.delivery.turn_away(&notice);
        } else {
            self.delivery.push(notice, context.time.wall, context.edits);
        }
    }

    fn take_serial(&mut self, now: SystemTime, edits: &mut Edits) -> u64 {
        self.record.serial = next_serial(self.record.serial, now);
        edits.put(self.record.name.clone(), &self.record);
        self.record.serial
    }
}

/// Delivering.
impl ActionState {
    pub(super) fn poll_attempt(&mut self, context: &mut Context<'_>) -> Option<Attempt> {
        let told = Told {
            incidents: &self.incidents,
            events: self.settings.events.then_some(context.events),
            failover: context.failover,
        };
        self.delivery.poll_attempt(context.time, &told, context.edits)
    }

    pub(super) fn poll_timeout(&self) -> Moment {
        self.delivery.poll_timeout()
    }

    pub(super) fn handle_outcome(
        &mut self,
        attempt: &Attempt,
        outcome: Result<(), Failure>,
        context: &mut Context<'_>,
    ) {
        for lost in self.delivery.handle_outcome(attempt, outcome, context.time, context.edits) {
            if let Notice::Transition(lost) = lost {
                let client = &lost.transition.client;
                let was_last = !self.delivery.has_waiting(&Some(client.clone()));
                self.incidents
                    .update(client, context.edits, |incident| incident.take_back(&lost, was_last));
            }
        }
    }
}

/// What can be read.
impl ActionState {
    pub(super) fn settings(&self) -> &Arc<Action> {
        &self.settings
    }

    pub(super) fn has_incident(&self, client: &ClientId) -> bool {
        self.incidents.get(client).is_some()
    }

    /// The clients that have an incident which `is_wanted`.
    pub(super) fn clients(&self, is_wanted: impl Fn(&Incident) -> bool) -> Vec<ClientId> {
        let wanted = self.incidents.iter().filter(|(_, incident)| is_wanted(incident));
        wanted.map(|(client, _)| client.clone()).collect()
    }

    pub(super) fn backlog(&self, now: SystemTime) -> Duration {
        self.delivery.backlog(now)
    }

    pub(super) fn stats(&self) -> ActionStats {
        let counts = self.delivery.counts();
        ActionStats {
            waiting: self.delivery.waiting(),
            delivered: counts.delivered,
            given_up: counts.given_up,
            failures: counts.failures,
            held: self.incidents.held(),
            is_paused: self.delivery.is_paused(),
        }
    }
}

struct Told<'a> {
    incidents: &'a IncidentTable,
    events: Option<&'a OpenEvents>,
    failover: Option<&'a dyn Failover>,
}

impl Firing for Told<'_> {
    fn subjects(&self) -> Vec<Subject> {
        self.incidents.iter().map(|(client, _)| Some(client.clone())).chain([None]).collect()
    }

    fn notices(&self, subject: &Subject) -> Vec<Notice> {
        let Some(client) = subject else {
            let events = self.events.into_iter().flat_map(BTreeMap::values);
            return events.cloned().map(Notice::Event).collect();
        };
        let entered = self.incidents.get(client).into_iter().flat_map(Incident::firing);
        entered.cloned().map(ClientNotice::entering).map(Notice::Transition).collect()
    }

    fn is_repeated_here(&self, subject: &Subject) -> bool {
        self.failover
            .zip(subject.as_ref())
            .is_none_or(|(failover, client)| failover.repeats(client))
    }
}

/// A URL is often a secret, so it is not stored itself.
fn digest_of(target: &Target) -> String {
    let address = match target {
        Target::Webhook { url, .. } | Target::Alertmanager { url, .. } => url.expose().to_owned(),
        Target::Command { run, .. } => run.join("\0"),
    };
    STANDARD_NO_PAD.encode(&digest::digest(&digest::SHA256, address.as_bytes()).as_ref()[..12])
}
