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
    Census, Failover, FleetEvent, Notice, Silence,
    delivery::{Outbox, QueuedNotice},
    incidents::{Brake, BrakeChange, IncidentTable, Silences, StoredIncident, TooManySilences},
    notice::RecordedTransition,
};
use crate::{
    config::{Action, BrakeSettings, Config},
    monitor::{ClientId, Labels},
    store::{Document, Edits, Excerpt, Position, Store, StoreError},
};

pub(crate) const MASS_FAILURE: &str = "mass_failure";

/// How far the journal has been turned into notices.
#[derive(Serialize, Deserialize)]
struct Cursor(u64);

impl Document for Cursor {
    const KIND: &str = "cursor";
}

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
}

#[derive(Debug)]
pub(super) struct ActionState {
    pub(super) settings: Arc<Action>,
    pub(super) outbox: Outbox,
    incidents: IncidentTable,
}

impl ActionState {
    pub(super) fn stats(&self) -> ActionStats {
        ActionStats {
            waiting: self.outbox.waiting(),
            delivered: self.outbox.delivered,
            given_up: self.outbox.given_up,
            failures: self.outbox.failures(),
            held: self.incidents.held(),
        }
    }

    /// Queues `notice`, unless it is for another monitor to deliver.
    fn offer(&mut self, notice: Notice, failover: Option<&dyn Failover>, edits: &mut Edits) {
        let own = match failover {
            Some(failover) => failover.claim(&self.settings.name, notice),
            None => Some(notice),
        };
        if let Some(notice) = own {
            self.outbox.push(&self.settings.name, notice, edits);
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct StoredState {
    /// By name.
    pub(super) actions: BTreeMap<String, ActionState>,
    pub(super) silences: Silences,
    pub(super) brake: Brake,
    pub(super) brake_settings: Option<BrakeSettings>,
    /// Those that have begun and not ended.
    pub(super) events: BTreeMap<String, FleetEvent>,
    pub(super) failover: Option<Arc<dyn Failover>>,
    pub(super) edits: Edits,
}

impl StoredState {
    /// Reads back what was stored, and says where in the journal to go on. It blocks.
    pub(super) fn load(&mut self, store: &Store) -> Result<Position, StoreError> {
        self.silences = Silences::new(store.documents()?);
        self.brake = store.documents()?.pop().unwrap_or_default();
        let events = store.documents::<FleetEvent>()?.into_iter();
        self.events = events.map(|event| (event_key(&event.kind, &event.labels), event)).collect();
        for queued in store.documents::<QueuedNotice>()? {
            match self.actions.get_mut(&queued.action) {
                Some(action) => action.outbox.restore(queued),
                None => queued.discard(&mut self.edits),
            }
        }
        for incident in store.documents::<StoredIncident>()? {
            match self.actions.get_mut(&incident.action) {
                Some(action) => action.incidents.restore(incident),
                None => incident.discard(&mut self.edits),
            }
        }
        let stored = store.documents()?.pop().filter(|_| !self.actions.is_empty());
        let cursor = stored.map_or(store.journal.head(), |Cursor(at)| store.journal.position(at));
        self.save_cursor(cursor);
        Ok(cursor)
    }

    /// An action that keeps its name keeps its incidents and its outbox.
    pub(super) fn configure(&mut self, config: &Config) {
        let mut old = std::mem::take(&mut self.actions);
        for settings in config.actions.iter().cloned().map(Arc::new) {
            let kept = old.remove(&settings.name).map(|kept| (kept.outbox, kept.incidents));
            let (outbox, incidents) = kept.unwrap_or_default();
            self.actions.insert(settings.name.clone(), ActionState { settings, outbox, incidents });
        }
        for (name, removed) in old {
            removed.outbox.discard(&mut self.edits);
            removed.incidents.discard(&removed.settings, &mut self.edits);
            if let Some(failover) = &self.failover {
                failover.remove_action(&name);
            }
        }
        self.brake_settings.clone_from(&config.brake);
        self.release_held();
    }

    pub(super) fn handle_records(&mut self, excerpt: &Excerpt) {
        if self.actions.is_empty() {
            return;
        }
        for transition in excerpt.records.iter().filter_map(RecordedTransition::of) {
            let held =
                is_held(&self.silences, &self.brake, self.brake_settings.as_ref(), &transition);
            for action in self.actions.values_mut() {
                let notice =
                    action.incidents.handle(&action.settings, &transition, held, &mut self.edits);
                if let Some(notice) = notice {
                    action.offer(notice, self.failover.as_deref(), &mut self.edits);
                }
            }
        }
        self.save_cursor(excerpt.end);
    }

    pub(super) fn handle_census(&mut self, census: &Census, elapsed: Duration) {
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
                    self.begin_event(FleetEvent::begin(MASS_FAILURE, labels, summary));
                }
                BrakeChange::Off { recovered } => {
                    let why = if recovered { "the clients are back" } else { "its time is up" };
                    self.end_event(MASS_FAILURE, &labels, format!("the brake has let go: {why}"));
                    self.release_held();
                }
            }
        }
    }

    pub(super) fn put_silence(&mut self, silence: Silence) -> Result<(), TooManySilences> {
        let lifted = silence.lifted;
        self.silences.put(silence, &mut self.edits)?;
        if lifted {
            self.release_held();
        }
        Ok(())
    }

    pub(super) fn expire_silences(&mut self, now: SystemTime) {
        if self.silences.expire(now, &mut self.edits) {
            self.release_held();
        }
    }

    /// Tells the actions of `event`, unless it is under way already.
    pub(super) fn begin_event(&mut self, event: FleetEvent) {
        let key = event_key(&event.kind, &event.labels);
        if !self.events.contains_key(&key) {
            tracing::warn!(
                kind = event.kind,
                labels = event.labels.to_string(),
                summary = event.summary,
                "event began"
            );
            self.edits.put(key.clone(), &event);
            self.queue_event(&event);
            self.events.insert(key, event);
        }
    }

    pub(super) fn end_event(&mut self, kind: &str, labels: &Labels, summary: String) {
        if let Some((key, event)) = self.events.remove_entry(&event_key(kind, labels)) {
            tracing::info!(kind, labels = labels.to_string(), summary, "event ended");
            self.edits.remove::<FleetEvent>(key);
            self.queue_event(&event.end(summary));
        }
    }

    /// Queues what has fallen to this monitor from others.
    pub(super) fn take_over(&mut self) {
        let Some(failover) = &self.failover else { return };
        for (name, action) in &mut self.actions {
            for notice in failover.take_over(name) {
                action.outbox.push(name, notice, &mut self.edits);
            }
        }
    }

    /// Takes it that every action was told of a client's entering `levels`, unless more is known.
    pub(super) fn adopt(&mut self, client: &ClientId, levels: &[RecordedTransition]) {
        for action in self.actions.values_mut() {
            action.incidents.adopt(&action.settings, client, levels, &mut self.edits);
        }
    }

    /// All that an action has been told has begun, and that has not ended.
    pub(super) fn firing(&self, action: &str) -> Vec<Notice> {
        let Some(action) = self.actions.get(action) else { return Vec::new() };
        let events = self.events.values().filter(|_| action.settings.events);
        let levels = action.incidents.firing().filter(|entered| {
            self.failover.as_ref().is_none_or(|failover| failover.repeats(&entered.client))
        });
        events.cloned().map(Notice::Event).chain(levels.cloned().map(Notice::entering)).collect()
    }

    fn save_cursor(&mut self, position: Position) {
        if self.actions.is_empty() {
            self.edits.remove::<Cursor>(String::new());
        } else {
            self.edits.put(String::new(), &Cursor(position.sequence));
        }
    }

    fn queue_event(&mut self, event: &FleetEvent) {
        for (name, action) in self.actions.iter_mut().filter(|(_, action)| action.settings.events) {
            action.outbox.push(name, Notice::Event(event.clone()), &mut self.edits);
        }
    }

    /// Queues what was held and no longer is.
    fn release_held(&mut self) {
        let held = |transition: &RecordedTransition| {
            is_held(&self.silences, &self.brake, self.brake_settings.as_ref(), transition)
        };
        for action in self.actions.values_mut() {
            for notice in action.incidents.release(&action.settings, held, &mut self.edits) {
                action.offer(notice, self.failover.as_deref(), &mut self.edits);
            }
        }
    }
}

fn is_held(
    silences: &Silences,
    brake: &Brake,
    settings: Option<&BrakeSettings>,
    transition: &RecordedTransition,
) -> bool {
    brake.holds(&transition.labels, settings)
        || silences.cover(&transition.client, &transition.labels)
}

fn event_key(kind: &str, labels: &Labels) -> String {
    format!("{kind} {labels}")
}
