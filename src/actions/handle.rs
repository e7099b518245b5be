//! The actions as the rest of the server sees them. Each change is saved, and wakes whichever task
//! it gives work.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{
    ActionStats, Failover, FleetEvent, Silence,
    action_state::ActionState,
    delivery::Attempt,
    incidents::{ClientState, TooManySilences},
    receivers::Failure,
    stored_state::StoredState,
};
use crate::{
    config::{Action, Config},
    monitor::{Client, ClientId, ClientSource, Labels, Moment, Time},
    store::{Position, Store, StoreError},
};

#[derive(Debug)]
pub(crate) struct Actions {
    pub(super) store: Arc<Store>,
    /// It is never called into while `state` is locked, apart from its clock.
    pub(super) clients: Arc<dyn ClientSource>,
    state: Mutex<StoredState>,
    /// When the journal was last read to its end, and where that was.
    caught_up: Mutex<Option<(Moment, Position)>>,
    wants_sweep: AtomicBool,
    pub(super) wake_reconciler: Notify,
    pub(super) wake_sender: Notify,
}

/// Settings, silences and events.
impl Actions {
    pub(crate) fn new(
        config: &Config,
        store: Arc<Store>,
        clients: Arc<dyn ClientSource>,
        failover: Option<Arc<dyn Failover>>,
    ) -> Self {
        Self {
            store,
            clients,
            state: Mutex::new(StoredState::new(config, failover)),
            caught_up: Mutex::default(),
            wants_sweep: true.into(),
            wake_reconciler: Notify::new(),
            wake_sender: Notify::new(),
        }
    }

    /// Reads back what was stored, and gives the place in the journal to go on from. It blocks.
    pub(crate) fn load(&self, config: &Config) -> Result<Position, StoreError> {
        self.change(|state, time| {
            let cursor = state.load(&self.store)?;
            state.configure(config, time);
            state.handle_restart(config.grace, time);
            Ok(cursor)
        })
    }

    /// Call it before the clients come under the new rules, and [`Self::sweep`] after. It blocks.
    pub(crate) fn configure(&self, config: &Config) {
        self.change(|state, time| state.configure(config, time));
    }

    /// Has every client that is down, and every incident, looked at soon.
    pub(crate) fn sweep(&self) {
        self.wants_sweep.store(true, Relaxed);
        self.wake_reconciler.notify_one();
    }

    /// Adds a silence, or takes the news that it was lifted.
    pub(crate) fn put_silence(&self, silence: Silence) -> Result<(), TooManySilences> {
        self.change(|state, _| state.put_silence(silence))?;
        self.wake_reconciler.notify_one();
        Ok(())
    }

    /// Those that have not expired, lifted or not.
    pub(crate) fn silences(&self) -> Vec<Silence> {
        self.read(|state| state.silences.all().cloned().collect())
    }

    /// Up to `limit` of those in force, in the order of their ends and ids, that come `after` these.
    pub(crate) fn silences_in_force(
        &self,
        after: Option<(SystemTime, &str)>,
        limit: usize,
    ) -> Vec<Silence> {
        let now = self.clients.time().wall;
        self.read(|state| state.silences.page(now, after, limit))
    }

    pub(crate) fn silence_in_force(&self, id: &str) -> Option<Silence> {
        self.read(|state| state.silences.get(id).cloned())
    }

    /// How many are in force.
    pub(crate) fn silence_count(&self) -> usize {
        let now = self.clients.time().wall;
        self.read(|state| state.silences.listed(now).count())
    }

    pub(crate) fn is_silenced(&self, client: &ClientId, labels: &Labels) -> bool {
        self.read(|state| state.silences.cover(client, labels))
    }

    /// Tells the actions of an event, unless one of that `kind` with those `labels` is under way.
    pub(crate) fn begin_event(&self, kind: &str, labels: Labels, summary: String) {
        self.change(|state, time| state.begin_event(kind, labels, summary, time));
    }

    pub(crate) fn end_event(&self, kind: &str, labels: &Labels, summary: String) {
        self.change(|state, time| state.end_event(kind, labels, summary, time));
    }

    /// Those that have begun and not ended.
    pub(crate) fn events(&self) -> Vec<FleetEvent> {
        self.read(|state| state.events.values().cloned().collect())
    }

    /// By the action's name.
    pub(crate) fn stats(&self) -> Vec<(String, ActionStats)> {
        self.read(|state| {
            state.actions.iter().map(|(name, action)| (name.clone(), action.stats())).collect()
        })
    }
}

/// For a monitor that shares the delivery with others.
impl Actions {
    /// Queues at once what the [`Failover`] has for this monitor to take over.
    pub(crate) fn take_over(&self) {
        self.change(StoredState::take_over);
    }

    /// For each action, an age beyond which all of its notices have been delivered.
    pub(crate) fn backlogs(&self) -> BTreeMap<String, Duration> {
        let Time { now, wall } = self.clients.time();
        let state = self.state.lock();
        let unread = match *self.caught_up.lock() {
            Some((_, end)) if end == self.store.journal.newest() => Duration::ZERO,
            Some((when, _)) => now.real.since(when),
            None => Duration::MAX,
        };
        let unqueued = unread.max(state.brake.held_for());
        let backlog = |action: &ActionState| action.backlog(wall).saturating_add(unqueued);
        state.actions.iter().map(|(name, action)| (name.clone(), backlog(action))).collect()
    }

    /// Takes over a client that is down, so that its recovery will be told and its death not again.
    pub(crate) fn adopt(&self, client: &Client) {
        self.change(|state, time| {
            state.adopt(&ClientState::of(client, time.now.counted, time.wall))
        });
    }
}

/// For the sender.
impl Actions {
    /// The attempts that are to begin now, once the store has been flushed.
    pub(crate) fn poll_attempts(&self) -> Vec<Attempt> {
        self.change_quietly(StoredState::poll_attempts)
    }

    /// When to call [`Self::poll_attempts`] next, in real time, if nothing changes before.
    pub(crate) fn poll_timeout(&self) -> Moment {
        self.read(|state| {
            state.actions.values().map(ActionState::poll_timeout).fold(Moment::NEVER, Moment::min)
        })
    }

    pub(crate) fn handle_outcome(&self, attempt: &Attempt, outcome: Result<(), Failure>) {
        self.change(|state, time| state.handle_outcome(attempt, outcome, time));
    }

    /// Each action's settings. An attempt under any others is to be stopped.
    pub(crate) fn settings(&self) -> Vec<Arc<Action>> {
        self.read(|state| state.actions.values().map(|action| action.settings().clone()).collect())
    }
}

/// For the reconciler.
impl Actions {
    pub(super) fn take_sweep_request(&self) -> bool {
        self.wants_sweep.swap(false, Relaxed)
    }

    pub(super) fn note_caught_up(&self, now: Moment, end: Position) {
        *self.caught_up.lock() = Some((now, end));
    }

    pub(super) fn read<T>(&self, look: impl FnOnce(&StoredState) -> T) -> T {
        look(&self.state.lock())
    }

    pub(super) fn change<T>(&self, change: impl FnOnce(&mut StoredState, Time) -> T) -> T {
        let result = self.change_quietly(change);
        self.wake_sender.notify_one();
        result
    }

    /// Like [`Self::change`], for a caller that knows that the sender will look soon.
    pub(super) fn change_quietly<T>(&self, change: impl FnOnce(&mut StoredState, Time) -> T) -> T {
        let mut state = self.state.lock();
        let result = change(&mut state, self.clients.time());
        self.store.write(std::mem::take(&mut state.edits));
        result
    }
}
