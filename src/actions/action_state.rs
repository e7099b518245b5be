//! One action: what it has been told, and what it is still to be sent.

use std::{collections::BTreeSet, sync::Arc, time::SystemTime};

use serde::{Deserialize, Serialize};

use super::{
    FleetEvent, IncidentKey, Notice, Replica, SharedIncident,
    delivery::{Attempt, Delivery, Firing, QueuedNotice, ResolvedNotice},
    fleet_events::OpenEvents,
    incidents::{ClientState, Incident, IncidentTable, StoredIncident},
    notice::{ClientNotice, Subject, next_serial},
    receivers::Failure,
    sharing::{LedSubjects, SharedAction},
};
use crate::{
    config::Action,
    monitor::{Assignment, ClientId, Labels, Moment, Time},
    store::{Document, Edits},
};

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
    pub(super) replica: Option<&'a dyn Replica>,
    pub(super) edits: &'a mut Edits,
}

#[derive(Debug)]
pub(super) struct ActionState {
    settings: Arc<Action>,
    record: ActionRecord,
    incidents: IncidentTable,
    delivery: Delivery,
    led: LedSubjects,
}

/// Settings and the store.
impl ActionState {
    pub(super) fn new(settings: Arc<Action>) -> Self {
        Self {
            record: ActionRecord { name: settings.name.clone(), target: None, serial: 0 },
            incidents: IncidentTable::new(settings.name.clone()),
            delivery: Delivery::new(settings.clone()),
            led: LedSubjects::default(),
            settings,
        }
    }

    /// Takes up `settings`. A receiver that the action did not have before is told what is open.
    pub(super) fn configure(&mut self, settings: &Action, context: &mut Context<'_>) {
        if *self.settings != *settings {
            self.settings = Arc::new(settings.clone());
        }
        self.delivery.configure(self.settings.clone(), context.edits);
        let target = Some(settings.target.digest());
        if self.record.target == target {
            return;
        }
        self.record.target = target;
        context.edits.put(self.record.name.clone(), &self.record);
        if let Some(mut shared) = self.shared(context) {
            // The next sweep takes them up again, for the new receiver.
            return shared.release_all(|_| true);
        }
        for client in self.clients(|_| true) {
            if !self.delivery.has_waiting(&Some(client.clone())) {
                self.incidents.update(&client, context.edits, Incident::resend);
            }
        }
        let waiting: BTreeSet<_> = self.delivery.notices(&None).map(Notice::id).collect();
        let unheard = context.events.iter().filter(|event| !waiting.contains(&*event.id));
        self.tell_events(&unheard.cloned().collect::<Vec<_>>(), context);
    }

    pub(super) fn restore_record(&mut self, record: ActionRecord) {
        self.record = record;
    }

    /// For a store of format 1, which does not say where notices have gone.
    pub(super) fn assume_same_target(&mut self, edits: &mut Edits) {
        self.record.target = Some(self.settings.target.digest());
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

    /// Takes back an incident that this monitor has shared, now that it is on its own.
    pub(super) fn restore_shared(
        &mut self,
        subject: &Subject,
        shared: SharedIncident,
        edits: &mut Edits,
    ) {
        let (incident, waiting) = shared.unshare(&self.settings.target.digest());
        if let Some(client) = subject {
            self.incidents.update(client, edits, |own| *own = incident);
        }
        for (queued, notice) in waiting {
            self.delivery.push(notice, queued, edits);
        }
    }

    /// Removes all that is stored for it alone.
    pub(super) fn discard(mut self, context: &mut Context<'_>) {
        if let Some(mut shared) = self.shared(context) {
            shared.release_all(|_| true);
        }
        context.edits.remove::<ActionRecord>(self.record.name);
        self.incidents.discard(context.edits);
        self.delivery.discard(context.edits);
    }

    /// `None` on a monitor that shares nothing.
    pub(super) fn shared<'a>(
        &'a mut self,
        context: &'a mut Context<'_>,
    ) -> Option<SharedAction<'a>> {
        Some(SharedAction {
            name: &self.settings.name,
            target: self.record.target.as_deref().unwrap_or_default(),
            incidents: &mut self.incidents,
            delivery: &mut self.delivery,
            led: &mut self.led,
            replica: context.replica?,
            edits: context.edits,
            now: context.time.wall,
        })
    }
}

/// Telling.
impl ActionState {
    /// Queues what [`Incident::reconcile`] calls for, and says whether the client must be looked at
    /// again soon. While the outbox is full the incident stays as it is, so the client's level is told
    /// once there is room.
    pub(super) fn reconcile(
        &mut self,
        client: &ClientId,
        state: Option<&ClientState>,
        is_held: impl Fn(&Labels) -> bool,
        context: &mut Context<'_>,
    ) -> bool {
        let settings = self.settings.clone();
        let announced = state.filter(|state| state.is_announced);
        if let Some((replica, state)) = context.replica.zip(announced) {
            let key = IncidentKey::of_client(&settings.name, client);
            if replica.is_overtaken(&key, state.transition.time) {
                return true;
            }
        }
        let mut turned_away = Vec::new();
        let mut is_unsettled = false;
        self.update(client, state.is_some(), context, |incident, has_room, _| {
            let mut changed = incident.clone();
            let notices = changed.reconcile(&settings, state, is_held);
            let mut notices: Vec<_> = notices.into_iter().map(Notice::Transition).collect();
            if has_room || notices.is_empty() {
                *incident = changed;
            } else {
                turned_away = std::mem::take(&mut notices);
            }
            is_unsettled = state.is_some_and(|state| incident.is_unsettled(state));
            notices
        });
        for notice in turned_away.iter().filter(|_| announced.is_some()) {
            self.delivery.turn_away(notice);
        }
        is_unsettled
    }

    /// Tells of events that have just begun or ended.
    pub(super) fn tell_events(&mut self, changed: &[FleetEvent], context: &mut Context<'_>) {
        let is_wanted = self.settings.events;
        let open: Vec<_> = context.events.iter().collect();
        if let Some(mut shared) = self.shared(context) {
            return shared.update_events(&open, changed, is_wanted);
        }
        for event in changed.iter().filter(|_| is_wanted) {
            let notice = Notice::Event(event.clone());
            if self.delivery.is_full() {
                self.delivery.turn_away(&notice);
            } else {
                self.delivery.push(notice, context.time.wall, context.edits);
            }
        }
    }

    /// Changes a client's incident, and queues the notices that `change` gives. That is told whether
    /// there is room for them, and whether others of the client's are waiting.
    fn update(
        &mut self,
        client: &ClientId,
        is_led_by_table: bool,
        context: &mut Context<'_>,
        change: impl FnOnce(&mut Incident, bool, bool) -> Vec<Notice>,
    ) {
        if let Some(mut shared) = self.shared(context) {
            return shared.update_client(client, is_led_by_table, change);
        }
        let has_room = !self.delivery.is_full();
        let has_waiting = self.delivery.has_waiting(&Some(client.clone()));
        let change = |incident: &mut Incident| change(incident, has_room, has_waiting);
        for mut notice in self.incidents.update(client, context.edits, change) {
            notice.set_serial(self.take_serial(context.time.wall, context.edits));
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
            action: &self.settings.name,
            incidents: &self.incidents,
            events: self.settings.events.then_some(context.events),
            replica: context.replica,
            now: context.time.wall,
        };
        let attempt = self.delivery.poll_attempt(context.time, &told, context.edits)?;
        if let Some(mut shared) = self.shared(context).filter(|_| !attempt.is_repeat) {
            shared.handle_attempt(&attempt.notices);
        }
        Some(attempt)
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
        let was_delivered = outcome.is_ok();
        let given_up = self.delivery.handle_outcome(attempt, outcome, context.time, context.edits);
        let is_of_present_receiver = self.settings.has_receiver_of(&attempt.action);
        if let Some(mut shared) = self.shared(context)
            && is_of_present_receiver
            && !attempt.is_repeat
        {
            shared.handle_outcome(&attempt.notices, was_delivered, &given_up);
        }
        for lost in given_up {
            if let Notice::Transition(lost) = lost {
                self.update(&lost.transition.client, false, context, |incident, _, has_waiting| {
                    incident.take_back(&lost, !has_waiting);
                    Vec::new()
                });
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

    pub(super) fn is_sending(&self) -> bool {
        self.delivery.is_sending()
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
    action: &'a str,
    incidents: &'a IncidentTable,
    events: Option<&'a OpenEvents>,
    replica: Option<&'a dyn Replica>,
    now: SystemTime,
}

impl Firing for Told<'_> {
    fn subjects(&self) -> Vec<Subject> {
        self.incidents.iter().map(|(client, _)| Some(client.clone())).chain([None]).collect()
    }

    fn notices(&self, subject: &Subject) -> Vec<Notice> {
        let Some(client) = subject else {
            let events = self.events.into_iter().flat_map(OpenEvents::iter);
            return events.cloned().map(Notice::Event).collect();
        };
        let shared = self.replica.map(|replica| {
            replica.combined(&IncidentKey::of_client(self.action, client), self.now).incident
        });
        let incident = shared.as_ref().or(self.incidents.get(client));
        let entered = incident.into_iter().flat_map(Incident::firing);
        entered.cloned().map(ClientNotice::entering).map(Notice::Transition).collect()
    }

    fn is_repeated_here(&self, subject: &Subject) -> bool {
        match subject {
            Some(client) => self.incidents.get(client).is_some(),
            None => {
                self.replica.is_none_or(|replica| replica.assignment(subject) == Assignment::Lead)
            }
        }
    }

    fn is_current(&self, subject: &Subject) -> bool {
        self.is_repeated_here(subject)
            || self.replica.is_none_or(|replica| replica.generation().is_some())
    }
}
