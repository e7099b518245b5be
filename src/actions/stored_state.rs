//! All that the actions must remember: their incidents and outboxes, the silences, the brake, the
//! open fleet events, and how far the journal has been read.
//!
//! These change together, under one lock. Each change leaves its trace in `edits`, which the caller
//! saves in one transaction.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};

use super::{
    Failover, FleetEvent, Silence,
    action_state::{ActionRecord, ActionState, Context, OpenEvents},
    delivery::{Attempt, QueuedNotice, ResolvedNotice},
    incidents::{
        Brake, BrakeChange, Census, ClientState, Incident, Silences, StoredIncident,
        TooManySilences,
    },
    receivers::Failure,
};
use crate::{
    config::{Action, BrakeSettings, Config},
    monitor::{ClientId, Labels, Rules, Time},
    store::{Document, Edits, Position, Store, StoreError},
};

pub(crate) const MASS_FAILURE: &str = "mass_failure";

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
    pub(super) brake_settings: Option<BrakeSettings>,
    pub(super) rules: Arc<Rules>,
    pub(super) events: OpenEvents,
    pub(super) failover: Option<Arc<dyn Failover>>,
    /// Whether a silence or the brake has let go since [`Self::take_released`].
    has_released: bool,
    pub(super) edits: Edits,
}

/// Settings and the store.
impl StoredState {
    pub(super) fn new(config: &Config, failover: Option<Arc<dyn Failover>>) -> Self {
        let state = |settings: &Action| {
            (settings.name.clone(), ActionState::new(Arc::new(settings.clone())))
        };
        Self { actions: config.actions.iter().map(state).collect(), failover, ..Self::default() }
    }

    /// Reads back what was stored, and says where in the journal to go on. It blocks.
    pub(super) fn load(&mut self, store: &Store) -> Result<Position, StoreError> {
        self.silences = Silences::new(store.documents()?);
        self.brake = store.documents()?.pop().unwrap_or_default();
        let events = store.documents::<FleetEvent>()?.into_iter();
        self.events = events.map(|event| (event_key(&event.kind, &event.labels), event)).collect();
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
        let mut old = std::mem::take(&mut self.actions);
        let (actions, mut context) = self.split(time);
        for settings in &config.actions {
            let kept = old.remove(&settings.name);
            let mut action = kept.unwrap_or_else(|| ActionState::new(Arc::new(settings.clone())));
            action.configure(settings, &mut context);
            actions.insert(settings.name.clone(), action);
        }
        for (name, removed) in old {
            removed.discard(&mut self.edits);
            if let Some(failover) = &self.failover {
                failover.remove_action(&name);
            }
        }
        self.brake_settings.clone_from(&config.brake);
        self.rules = config.rules.clone();
    }

    /// Gives the clients of a silence or a brake that ends about now the `grace` to show that they
    /// are back. In a cluster, other monitors have been listening.
    pub(super) fn handle_restart(&mut self, grace: Duration, time: Time) {
        if self.failover.is_some() {
            return;
        }
        self.silences.prolong(time.wall + grace, &mut self.edits);
        if let Some(settings) = self.brake_settings.as_ref().filter(|_| !self.brake.is_idle()) {
            self.brake.prolong(grace, settings);
            self.edits.put(String::new(), &self.brake);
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
        let Self { actions, events, failover, edits, .. } = self;
        (actions, Context { time, events, failover: failover.as_deref(), edits })
    }
}

/// Incidents, and what holds them.
impl StoredState {
    /// Brings each action's incident for `client` into line with its `state`, and says whether any
    /// of them is still owed something.
    pub(super) fn reconcile(
        &mut self,
        client: &ClientId,
        state: Option<&ClientState>,
        time: Time,
    ) -> bool {
        let Self { actions, silences, brake, brake_settings, events, failover, edits, .. } = self;
        let is_held = |labels: &Labels| {
            brake.holds(labels, brake_settings.as_ref()) || silences.cover(client, labels)
        };
        let mut context = Context { time, events, failover: failover.as_deref(), edits };
        let mut is_owed = false;
        for action in actions.values_mut() {
            is_owed |= action.reconcile(client, state, is_held, &mut context);
        }
        is_owed
    }

    /// Takes it that every action was told of a client's `state`, unless more is known.
    pub(super) fn adopt(&mut self, state: &ClientState) {
        for action in self.actions.values_mut() {
            action.adopt(state, &mut self.edits);
        }
    }

    pub(super) fn has_incident(&self, client: &ClientId) -> bool {
        self.actions.values().any(|action| action.has_incident(client))
    }

    /// The clients that have an incident which `is_wanted`, once for each.
    pub(super) fn clients(&self, is_wanted: impl Fn(&Incident) -> bool) -> Vec<ClientId> {
        self.actions.values().flat_map(|action| action.clients(&is_wanted)).collect()
    }

    /// The clients for which something was held that may no longer be.
    pub(super) fn take_released(&mut self, time: Time) -> Vec<ClientId> {
        let has_expired = self.silences.expire(time.wall, &mut self.edits);
        if std::mem::take(&mut self.has_released) || has_expired {
            self.clients(Incident::is_owed)
        } else {
            Vec::new()
        }
    }

    pub(super) fn put_silence(&mut self, silence: Silence) -> Result<(), TooManySilences> {
        self.has_released |= silence.lifted;
        self.silences.put(silence, &mut self.edits)
    }

    pub(super) fn handle_census(&mut self, census: &Census, elapsed: Duration, time: Time) {
        let was_idle = self.brake.is_idle();
        let changes = self.brake.handle_census(census, elapsed, self.brake_settings.as_ref());
        if !was_idle || !changes.is_empty() {
            self.edits.put(String::new(), &self.brake);
        }
        for (group, change) in changes {
            let named = (!group.is_empty()).then(|| ("group".to_owned(), group));
            let labels = Labels::new(named.into_iter().collect()).unwrap_or_default();
            match change {
                BrakeChange::On { quiet, size } => {
                    let hold = self.brake_settings.as_ref().map_or(elapsed, |brake| brake.hold);
                    let summary = format!(
                        "{quiet} of {size} clients went quiet together, so the brake holds their \
                         actions for up to {}",
                        humantime::format_duration(hold)
                    );
                    self.begin_event(MASS_FAILURE, labels, summary, time);
                }
                BrakeChange::Off { recovered } => {
                    let why = if recovered { "the clients are back" } else { "its time is up" };
                    self.end_event(
                        MASS_FAILURE,
                        &labels,
                        format!("the brake has let go: {why}"),
                        time,
                    );
                    self.has_released = true;
                }
            }
        }
    }
}

/// Fleet events.
impl StoredState {
    /// Tells the actions of an event, unless it is under way already.
    pub(super) fn begin_event(&mut self, kind: &str, labels: Labels, summary: String, time: Time) {
        let key = event_key(kind, &labels);
        if !self.events.contains_key(&key) {
            tracing::warn!(kind, labels = labels.to_string(), summary, "event began");
            let event = FleetEvent::begin(kind, labels, summary, time.wall);
            self.edits.put(key.clone(), &event);
            self.tell_event(&event, time);
            self.events.insert(key, event);
        }
    }

    pub(super) fn end_event(&mut self, kind: &str, labels: &Labels, summary: String, time: Time) {
        if let Some((key, event)) = self.events.remove_entry(&event_key(kind, labels)) {
            tracing::info!(kind, labels = labels.to_string(), summary, "event ended");
            self.edits.remove::<FleetEvent>(key);
            self.tell_event(&event.end(summary, time.wall), time);
        }
    }

    fn tell_event(&mut self, event: &FleetEvent, time: Time) {
        let (actions, mut context) = self.split(time);
        for action in actions.values_mut() {
            action.tell_event(event, &mut context);
        }
    }
}

/// Delivering.
impl StoredState {
    /// Queues what has fallen to this monitor from others.
    pub(super) fn take_over(&mut self, time: Time) {
        let (actions, mut context) = self.split(time);
        for action in actions.values_mut() {
            action.take_over(&mut context);
        }
    }

    pub(super) fn poll_attempts(&mut self, time: Time) -> Vec<Attempt> {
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
    }
}

fn event_key(kind: &str, labels: &Labels) -> String {
    format!("{kind} {labels}")
}
