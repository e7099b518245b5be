//! All that the actions must remember: their incidents and outboxes, the silences, the brake, the
//! open fleet events, and how far the journal has been read.
//!
//! These change together, under one lock. Each change leaves its trace in `edits`, which the caller
//! saves in one transaction.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Serialize};

use super::{
    EventChange, FleetEvent, IncidentKey, OtherBrakes, Replica, SharedIncident, Silence,
    action_state::{ActionRecord, ActionState, Context},
    delivery::{Attempt, QueuedNotice, ResolvedNotice},
    fleet_events::OpenEvents,
    incidents::{Brake, Census, ClientState, Incident, Silences, StoredIncident, TooManySilences},
    receivers::Failure,
    sharing::SharedAction,
};
use crate::{
    config::{Action, Config},
    monitor::{Assignment, ClientId, Labels, Rules, Time},
    store::{Document, Edits, Journal, Position, Store, StoreError},
};

/// How far the journal has been turned into notices.
#[derive(Serialize, Deserialize)]
struct Cursor(u64);

impl Document for Cursor {
    const KIND: &str = "cursor";
}

#[derive(Debug, Default)]
pub(super) struct StoredState {
    /// By name.
    pub(super) actions: BTreeMap<String, ActionState>,
    pub(super) silences: Silences,
    pub(super) brake: Brake,
    pub(super) rules: Arc<Rules>,
    pub(super) events: OpenEvents,
    /// Set if the incidents are shared with other monitors.
    pub(super) replica: Option<Arc<dyn Replica>>,
    /// The replica's generation, as of the last [`Self::handle_assignments`].
    generation: Option<u64>,
    /// The silences that had expired when this monitor started, and that it has prolonged by the
    /// `grace`. They are shared once it has caught up, unless the others have seen them to their end.
    revived: Vec<Silence>,
    grace: Duration,
    /// Whether the brake has let go since [`Self::take_unchecked`].
    has_released: bool,
    /// The clients whose incidents another monitor has changed since then.
    pub(super) changed_elsewhere: Vec<ClientId>,
    pub(super) edits: Edits,
}

/// Settings and the store.
impl StoredState {
    pub(super) fn new(config: &Config) -> Self {
        let state = |settings: &Action| {
            (settings.name.clone(), ActionState::new(Arc::new(settings.clone())))
        };
        Self { actions: config.actions.iter().map(state).collect(), ..Self::default() }
    }

    /// Reads back what was stored, and says where in the journal to go on. It blocks.
    pub(super) fn load(&mut self, store: &Store) -> Result<Position, StoreError> {
        self.silences = Silences::new(store.documents()?);
        self.brake.own = store.documents()?.pop().unwrap_or_default();
        self.events = OpenEvents::new(store.documents()?);
        let cursor = store.documents()?.pop().filter(|_| !self.actions.is_empty());
        self.load_actions(store, cursor.is_some())?;
        let cursor = cursor.map_or(store.journal.head(), |Cursor(at)| store.journal.position(at));
        self.save_cursor(cursor);
        Ok(cursor)
    }

    fn load_actions(&mut self, store: &Store, had_actions: bool) -> Result<(), StoreError> {
        let Self { actions, edits, .. } = self;
        let records = store.documents::<ActionRecord>()?;
        if had_actions && records.is_empty() {
            for action in actions.values_mut() {
                action.assume_same_target(edits);
            }
        }
        for record in records {
            match actions.get_mut(&record.name) {
                Some(action) => action.restore_record(record),
                None => edits.remove::<ActionRecord>(record.name),
            }
        }
        for queued in store.documents::<QueuedNotice>()? {
            match actions.get_mut(&queued.action) {
                Some(action) => action.restore_notice(queued, edits),
                None => queued.discard(edits),
            }
        }
        for resolved in store.documents::<ResolvedNotice>()? {
            match actions.get_mut(&resolved.0.action) {
                Some(action) => action.restore_resolved(resolved, edits),
                None => resolved.discard(edits),
            }
        }
        for incident in store.documents::<StoredIncident>()? {
            match actions.get_mut(&incident.action) {
                Some(action) => action.restore_incident(incident),
                None => incident.discard(edits),
            }
        }
        Ok(())
    }

    /// An action that keeps its name keeps its incidents and its outbox.
    pub(super) fn configure(&mut self, config: &Config, time: Time) {
        if let Some(replica) = &self.replica {
            replica.configure(config);
        }
        let mut old = std::mem::take(&mut self.actions);
        let (actions, mut context) = self.split(time);
        for settings in &config.actions {
            let kept = old.remove(&settings.name);
            let mut action = kept.unwrap_or_else(|| ActionState::new(Arc::new(settings.clone())));
            action.configure(settings, &mut context);
            actions.insert(settings.name.clone(), action);
        }
        for removed in old.into_values() {
            removed.discard(&mut context);
        }
        self.brake.settings.clone_from(&config.brake);
        self.rules = config.rules.clone();
    }

    /// Gives the clients of a silence or a brake that ends about now the `grace` to show that they
    /// are back.
    pub(super) fn handle_restart(&mut self, grace: Duration, time: Time) {
        self.grace = grace;
        self.revived = self.silences.prolong(time.wall + grace, &mut self.edits);
        self.revived.retain(|silence| silence.expires <= time.wall);
        if !self.brake.is_idle() {
            self.brake.prolong(grace);
            self.edits.put(String::new(), &self.brake.own);
        }
    }

    pub(super) fn save_cursor(&mut self, position: Position) {
        if self.actions.is_empty() {
            self.edits.remove::<Cursor>(String::new());
        } else {
            self.edits.put(String::new(), &Cursor(position.sequence));
        }
    }

    fn split(&mut self, time: Time) -> (&mut BTreeMap<String, ActionState>, Context<'_>) {
        let Self { actions, events, replica, edits, .. } = self;
        (actions, Context { time, events, replica: replica.as_deref(), edits })
    }
}

/// Incidents, and what holds them.
impl StoredState {
    /// Brings each action's incident for `client` into line with its `state`, and says whether the
    /// client must be looked at again soon.
    pub(super) fn reconcile(
        &mut self,
        client: &ClientId,
        state: Option<&ClientState>,
        time: Time,
    ) -> bool {
        let Self { actions, silences, brake, events, replica, edits, .. } = self;
        let is_held = |labels: &Labels| brake.holds(labels) || silences.hold(client, labels);
        let mut context = Context { time, events, replica: replica.as_deref(), edits };
        let mut is_unsettled = false;
        for action in actions.values_mut() {
            is_unsettled |= action.reconcile(client, state, is_held, &mut context);
        }
        is_unsettled
    }

    pub(super) fn has_incident(&self, client: &ClientId) -> bool {
        self.actions.values().any(|action| action.has_incident(client))
    }

    /// The clients that have an incident which `is_wanted`, once for each.
    pub(super) fn clients(&self, is_wanted: impl Fn(&Incident) -> bool) -> Vec<ClientId> {
        self.actions.values().flat_map(|action| action.clients(&is_wanted)).collect()
    }

    /// The clients to look at again: something was held for them that may no longer be, or another
    /// monitor has changed an incident of theirs. The `journal` has been `read` up to there.
    pub(super) fn take_unchecked(
        &mut self,
        journal: &Journal,
        read: Position,
        time: Time,
    ) -> Vec<ClientId> {
        let mut unchecked = std::mem::take(&mut self.changed_elsewhere);
        self.silences.expire(time.wall, &mut self.edits);
        let has_ended = self.silences.release(read.sequence, journal.newest().sequence);
        if std::mem::take(&mut self.has_released) || has_ended {
            unchecked.extend(self.clients(Incident::is_owed));
        }
        unchecked
    }

    pub(super) fn put_silence(&mut self, silence: Silence) -> Result<(), TooManySilences> {
        self.silences.put(silence.clone(), &mut self.edits)?;
        if let Some(replica) = &self.replica {
            replica.write_silence(silence, &mut self.edits);
        }
        Ok(())
    }

    pub(super) fn handle_census(&mut self, census: &Census, elapsed: Duration, time: Time) {
        self.change_brake(time, |brake| brake.handle_census(census, elapsed, time.wall));
    }

    pub(super) fn set_brakes_elsewhere(&mut self, others: OtherBrakes, time: Time) {
        self.change_brake(time, |brake| brake.elsewhere = others);
    }

    fn change_brake(&mut self, time: Time, change: impl FnOnce(&mut Brake)) {
        let before = self.brake.own.clone();
        let was_held = self.brake.held();
        change(&mut self.brake);
        if self.brake.own != before {
            self.edits.put(String::new(), &self.brake.own);
        }
        let held = self.brake.held();
        self.has_released |= was_held.keys().any(|group| !held.contains_key(group));
        self.change_events(self.events.compare_with(&self.brake), time);
    }
}

/// Fleet events.
impl StoredState {
    /// Whether it is for this monitor to begin and end them.
    pub(super) fn leads_events(&self) -> bool {
        self.replica.as_ref().is_none_or(|replica| {
            self.generation.is_some() && replica.assignment(&None) == Assignment::Lead
        })
    }

    /// Tells the actions of each event that this begins or ends.
    pub(super) fn change_events(&mut self, changes: Vec<EventChange>, time: Time) {
        if !self.leads_events() {
            return;
        }
        let unsaved = &mut Edits::default();
        let edits = if self.replica.is_some() { unsaved } else { &mut self.edits };
        let apply = |change| self.events.apply(change, time.wall, edits);
        let changed: Vec<_> = changes.into_iter().filter_map(apply).collect();
        if !changed.is_empty() {
            self.share_events();
            self.tell_events(&changed, time);
        }
    }

    fn tell_events(&mut self, changed: &[FleetEvent], time: Time) {
        let (actions, mut context) = self.split(time);
        for action in actions.values_mut() {
            action.tell_events(changed, &mut context);
        }
    }
}

/// For a monitor that shares its incidents with others.
impl StoredState {
    /// Moves all that was stored for this monitor alone to `replica`, and keeps it there from now on.
    pub(super) fn share(&mut self, replica: Arc<dyn Replica>, time: Time) {
        for silence in self.silences.all().filter(|&silence| !self.revived.contains(silence)) {
            replica.write_silence(silence.clone(), &mut self.edits);
        }
        self.replica = Some(replica);
        let events: Vec<_> = self.events.iter().cloned().collect();
        if !events.is_empty() {
            self.events.unsave(&mut self.edits);
            self.share_events();
        }
        let (actions, mut context) = self.split(time);
        for action in actions.values_mut() {
            let told = if action.settings().events { events.clone() } else { Vec::new() };
            if let Some(mut shared) = action.shared(&mut context) {
                shared.share(told);
            }
        }
        self.handle_change(&IncidentKey::EVENTS, time);
    }

    /// The reverse of that, for one incident.
    pub(super) fn unshare(&mut self, key: &IncidentKey, mut shared: SharedIncident) {
        if *key == IncidentKey::EVENTS {
            self.events = OpenEvents::new(shared.events);
            self.events.save(&mut self.edits);
        } else if let Some(action) = self.actions.get_mut(&key.action) {
            action.restore_shared(&key.subject, shared, &mut self.edits);
        } else {
            log_abandoned(key, &mut shared);
        }
    }

    /// Takes note that this monitor leads other subjects than before.
    pub(super) fn handle_assignments(&mut self, time: Time) {
        let Some(replica) = self.replica.clone() else { return };
        let was_behind = std::mem::replace(&mut self.generation, replica.generation()).is_none();
        self.for_each_shared(time, |shared| {
            shared.release_all(|subject| replica.assignment(subject) == Assignment::Follow);
        });
        if was_behind && self.generation.is_some() {
            let Self { brake, events, .. } = self;
            brake.catch_up(|group| events.has_mass_failure(group));
            self.edits.put(String::new(), &self.brake.own);
            self.settle_revived(&*replica);
        }
    }

    /// Whether it may not know all that the others do.
    pub(super) fn is_behind(&self) -> bool {
        let replica = self.replica.as_ref();
        replica.is_some_and(|replica| self.generation.and(replica.generation()).is_none())
    }

    /// Where a client stands that this monitor's table does not have, if that is known.
    pub(super) fn state_of_absent(
        &self,
        client: &ClientId,
        now: SystemTime,
    ) -> Option<ClientState> {
        let Some(replica) = &self.replica else {
            return Some(ClientState::removed(client.clone(), now));
        };
        let (removal, time) = replica.removal(client)?;
        let was_paged_since = |action: &String| {
            let shared = replica.combined(&IncidentKey::of_client(action, client), now);
            shared.incident.firing().any(|told| told.time > time)
        };
        // It may have come back since, to monitors that are away.
        let is_current = replica.is_whole() || !self.actions.keys().any(was_paged_since);
        is_current.then(|| ClientState::removed_as(removal, client.clone(), time))
    }

    fn settle_revived(&mut self, replica: &dyn Replica) {
        let is_needed = replica.others_have_led_for() < self.grace;
        for silence in std::mem::take(&mut self.revived) {
            if is_needed {
                replica.write_silence(silence, &mut self.edits);
            } else if self.silences.get(&silence.id) == Some(&silence) {
                self.silences.remove(&silence.id, &mut self.edits);
            }
        }
    }

    /// Takes note that another monitor has changed an incident.
    pub(super) fn handle_change(&mut self, key: &IncidentKey, time: Time) {
        let Some(replica) = self.replica.clone() else { return };
        if *key == IncidentKey::EVENTS {
            let shared = replica.combined(key, time.wall);
            self.events = OpenEvents::new(shared.events);
        }
        let (actions, mut context) = self.split(time);
        let action = actions.get_mut(&key.action);
        if let Some(mut shared) = action.and_then(|action| action.shared(&mut context)) {
            shared.handle_change(&key.subject);
        }
        match &key.subject {
            _ if replica.assignment(&key.subject) == Assignment::Follow => {}
            Some(client) => self.changed_elsewhere.push(client.clone()),
            None => self.reconcile_events(time),
        }
    }

    /// Takes note that the other monitors have every change up to the one with this `number`.
    pub(super) fn handle_copied(&mut self, number: u64, time: Time) {
        self.for_each_shared(time, |shared| shared.handle_copied(number));
    }

    /// Gives the clients with an open incident that this monitor may lead. Once no monitor can still
    /// have other settings, it drops what is left from those.
    pub(super) fn sweep_shared(&mut self, time: Time) -> Vec<ClientId> {
        let Some(replica) = self.replica.clone() else { return Vec::new() };
        self.reconcile_events(time);
        let mut open = replica.open_incidents();
        open.retain(|key| {
            *key != IncidentKey::EVENTS && replica.assignment(&key.subject) != Assignment::Follow
        });
        let is_agreed = replica.is_config_agreed();
        let (actions, mut context) = self.split(time);
        for key in open.iter().filter(|_| is_agreed) {
            let action = actions.get_mut(&key.action);
            if let Some(mut shared) = action.and_then(|action| action.shared(&mut context)) {
                shared.forget_other_targets(&key.subject);
            } else {
                let mut shared = replica.combined(key, time.wall);
                log_abandoned(key, &mut shared);
                replica.write(key, shared, context.edits);
            }
        }
        open.into_iter().filter_map(|key| key.subject).collect()
    }

    fn reconcile_events(&mut self, time: Time) {
        if self.replica.is_some() && self.leads_events() {
            self.change_events(self.events.compare_with(&self.brake), time);
            self.tell_events(&[], time);
        }
    }

    fn share_events(&mut self) {
        if let Some(replica) = &self.replica {
            let shared = SharedIncident::of_events(self.events.iter().cloned().collect());
            replica.write(&IncidentKey::EVENTS, shared, &mut self.edits);
        }
    }

    fn for_each_shared(&mut self, time: Time, mut change: impl FnMut(&mut SharedAction<'_>)) {
        let (actions, mut context) = self.split(time);
        for action in actions.values_mut() {
            if let Some(mut shared) = action.shared(&mut context) {
                change(&mut shared);
            }
        }
    }
}

/// Delivering.
impl StoredState {
    pub(super) fn poll_attempts(&mut self, time: Time) -> Vec<Attempt> {
        if self.replica.as_ref().is_some_and(|replica| replica.generation() != self.generation) {
            self.handle_assignments(time);
        }
        let (actions, mut context) = self.split(time);
        let mut attempts = Vec::new();
        for action in actions.values_mut() {
            while let Some(attempt) = action.poll_attempt(&mut context) {
                attempts.push(attempt);
            }
        }
        attempts
    }

    pub(super) fn handle_outcome(
        &mut self,
        attempt: &Attempt,
        outcome: Result<(), Failure>,
        time: Time,
    ) {
        let (actions, mut context) = self.split(time);
        if let Some(action) = actions.get_mut(&attempt.action.name) {
            action.handle_outcome(attempt, outcome, &mut context);
        }
        if attempt.notices.iter().any(|notice| notice.client().is_none()) {
            // There may be room now for more.
            self.reconcile_events(time);
        }
    }
}

/// Ends an incident whose action is no longer configured.
fn log_abandoned(key: &IncidentKey, shared: &mut SharedIncident) {
    if let Some(client) = key.subject.as_ref().filter(|_| shared.incident.firing().next().is_some())
    {
        tracing::warn!(action = key.action, ?client, "a page is left firing: its action is gone");
    }
    for notice in shared.abandon() {
        let id = notice.id();
        tracing::error!(action = key.action, id, "a notice was given up: its action is gone");
    }
}
