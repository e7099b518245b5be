//! The actions as the rest of the server sees them. Each change is saved, and wakes whichever task
//! it gives work.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::SystemTime,
};

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use super::{
    ActionStats, BrakedGroups, EventChange, FleetEvent, IncidentKey, OtherBrakes, Replica,
    SharedIncident, Silence, action_state::ActionState, delivery::Attempt,
    incidents::TooManySilences, receivers::Failure, stored_state::StoredState,
};
use crate::{
    config::{Action, Config},
    monitor::{ClientId, ClientSource, Labels, Moment, Time},
    store::{Edits, Position, Store, StoreError},
};

#[derive(Debug)]
pub(crate) struct Actions {
    pub(super) store: Arc<Store>,
    /// It is never called into while `state` is locked, apart from its clock.
    pub(super) clients: Arc<dyn ClientSource>,
    state: Mutex<StoredState>,
    /// The sequence number up to which the journal has been compared with the incidents.
    reconciled: watch::Sender<u64>,
    wants_sweep: AtomicBool,
    pub(super) wake_reconciler: Notify,
    pub(super) wake_sender: Notify,
}

/// Settings, silences and events.
impl Actions {
    pub(crate) fn new(config: &Config, store: Arc<Store>, clients: Arc<dyn ClientSource>) -> Self {
        Self {
            store,
            clients,
            state: Mutex::new(StoredState::new(config)),
            reconciled: watch::Sender::new(0),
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

    /// Adds a silence, or takes the news that it was lifted or prolonged.
    pub(crate) fn put_silence(&self, silence: Silence) -> Result<(), TooManySilences> {
        self.change(|state, _| state.put_silence(silence))?;
        self.wake_reconciler.notify_one();
        Ok(())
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

    /// Whether it is for this monitor to begin and end fleet events.
    pub(crate) fn leads_events(&self) -> bool {
        self.read(StoredState::leads_events)
    }

    /// If so, tells the actions of each event that this begins or ends.
    pub(crate) fn change_events(&self, changes: Vec<EventChange>) {
        self.change(|state, time| state.change_events(changes, time));
    }

    /// Those that have begun and not ended.
    pub(crate) fn events(&self) -> Vec<FleetEvent> {
        self.read(|state| state.events.iter().cloned().collect())
    }

    /// By the action's name.
    pub(crate) fn stats(&self) -> Vec<(String, ActionStats)> {
        self.read(|state| {
            state.actions.iter().map(|(name, action)| (name.clone(), action.stats())).collect()
        })
    }
}

/// For a monitor that shares its incidents with others.
impl Actions {
    /// Keeps the incidents in `replica` from now on. Call it right after [`Self::load`].
    pub(crate) fn share(&self, replica: Arc<dyn Replica>) {
        self.change(|state, time| state.share(replica, time));
    }

    /// In place of that, takes back the versions of each incident that an earlier run has shared.
    pub(crate) fn unshare(&self, incidents: Vec<(IncidentKey, Vec<SharedIncident>)>) {
        self.change(|state, time| {
            for (key, versions) in incidents {
                state.unshare(&key, SharedIncident::combine(versions, time.wall));
            }
        });
    }

    /// Has `change` put what other monitors have sent into the replica, while nothing here reads it.
    /// That gives the incidents that it has changed.
    pub(crate) fn change_replica(&self, change: impl FnOnce(&mut Edits) -> Vec<IncidentKey>) {
        self.change(|state, time| {
            for key in change(&mut state.edits) {
                state.handle_change(&key, time);
            }
        });
        self.wake_reconciler.notify_one();
    }

    /// Has a client looked at soon, since another monitor has removed it.
    pub(crate) fn check(&self, client: ClientId) {
        self.change_quietly(|state, _| state.changed_elsewhere.push(client));
        self.wake_reconciler.notify_one();
    }

    /// Call it once the table leads the clients that the replica's assignments now give it.
    pub(crate) fn handle_assignments(&self) {
        self.change(StoredState::handle_assignments);
        self.sweep();
    }

    /// Takes note that the other monitors have every change up to the one with this `number`.
    pub(crate) fn handle_copied(&self, number: u64) {
        self.change(|state, time| state.handle_copied(number, time));
    }

    /// The labels and the level of which some action was last told, for a client that no monitor may
    /// have any more: its observers can all be lost, and its incidents cannot.
    pub(crate) fn shared_firing(&self, client: &ClientId) -> Option<(Labels, String)> {
        self.read(|state| {
            let replica = state.replica.as_ref()?;
            let keys = state.actions.keys().map(|action| IncidentKey::of_client(action, client));
            let mut versions = keys.flat_map(|key| replica.read(&key));
            versions.find_map(|shared| {
                shared.incident.firing().last().map(|told| (told.labels.clone(), told.to.clone()))
            })
        })
    }

    /// What this monitor's own census has found.
    pub(crate) fn brakes(&self) -> BrakedGroups {
        self.read(|state| state.brake.own.clone())
    }

    pub(crate) fn set_brakes_elsewhere(&self, others: OtherBrakes) {
        self.change(|state, time| state.set_brakes_elsewhere(others, time));
    }

    /// The sequence number up to which the journal has had its effect on the incidents.
    pub(crate) fn reconciled(&self) -> watch::Receiver<u64> {
        self.reconciled.subscribe()
    }

    /// Whether some attempt is running.
    pub(crate) fn is_sending(&self) -> bool {
        self.read(|state| state.actions.values().any(ActionState::is_sending))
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

    /// Each action's settings. An attempt on any other receiver is to be stopped.
    pub(crate) fn settings(&self) -> Vec<Arc<Action>> {
        self.read(|state| state.actions.values().map(|action| action.settings().clone()).collect())
    }
}

/// For the reconciler.
impl Actions {
    pub(super) fn take_sweep_request(&self) -> bool {
        self.wants_sweep.swap(false, Relaxed)
    }

    pub(super) fn note_reconciled(&self, end: Position) {
        self.reconciled
            .send_if_modified(|old| std::mem::replace(old, end.sequence) != end.sequence);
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
