//! The running actions: follows the journal, and keeps a worker going for each action.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

use super::{
    ActionStats, Census, Failover, FleetEvent, Notice, Silence,
    delivery::{Outbox, OutboxAccess, RetryWorker},
    incidents::TooManySilences,
    notice::RecordedTransition,
    stored_state::StoredState,
};
use crate::{
    config::{Action, BrakeSettings, Config},
    monitor::{Change, ClientId, Labels, LevelName},
    store::{Edits, Excerpt, Position, Store, StoreError},
};

const BATCH: usize = 256;

/// How often silences and a brake that is on are looked at.
const PERIOD: Duration = Duration::from_millis(500);

/// A census is good for this many times as long as it took, which bounds the cost of them all.
const CENSUS_LIFE: u32 = 20;

/// By the action's name: the settings that its worker was started with, and the worker.
type Workers = BTreeMap<String, (Arc<Action>, AbortOnDropHandle<()>)>;

#[derive(Debug)]
pub(crate) struct Actions {
    store: Arc<Store>,
    state: Mutex<StoredState>,
    /// When the journal was last read to its end, and where that was.
    caught_up: Mutex<Option<(Instant, Position)>>,
}

impl Actions {
    pub(crate) fn new(
        config: &Config,
        store: Arc<Store>,
        failover: Option<Arc<dyn Failover>>,
    ) -> Self {
        let mut state = StoredState { failover, ..StoredState::default() };
        state.configure(config);
        Self { store, state: Mutex::new(state), caught_up: Mutex::default() }
    }

    /// Reads back what was stored, and gives the place to [`Self::run`] from. It blocks.
    pub(crate) fn load(&self) -> Result<Position, StoreError> {
        self.change(|state| state.load(&self.store))
    }

    pub(crate) fn configure(&self, config: &Config) {
        self.change(|state| state.configure(config));
    }

    /// Works until it is dropped. `census` counts the fleet for the brake.
    pub(crate) async fn run<F: Future<Output = Census>>(
        self: Arc<Self>,
        mut cursor: Position,
        census: impl Fn(BrakeSettings) -> F,
    ) {
        let mut workers = Workers::new();
        let mut last_census = Instant::now();
        let mut census_expires = Instant::now();
        let mut last_takeover = Instant::now();
        loop {
            self.update_workers(&mut workers);
            let _ = timeout(PERIOD, self.store.journal.wait_past(cursor)).await;
            let excerpt = self.read(cursor).await;

            let is_brake_idle = self.state.lock().brake.is_idle();
            let needs_census = if is_brake_idle {
                raises_a_level(&excerpt)
            } else {
                last_census.elapsed() >= PERIOD
            };
            if needs_census && census_expires <= Instant::now() {
                let began = Instant::now();
                let settings = self.state.lock().brake_settings.clone();
                let census = match settings {
                    Some(settings) => census(settings).await,
                    None => Census::default(),
                };
                // The hold does not run down while the monitor is stalled.
                let elapsed = last_census.elapsed().min(10 * PERIOD);
                last_census = Instant::now();
                census_expires = last_census + (began.elapsed() * CENSUS_LIFE).min(2 * PERIOD);
                self.change(|state| state.handle_census(&census, elapsed));
            }

            self.change(|state| {
                if excerpt.end != cursor {
                    state.handle_records(&excerpt);
                }
                state.expire_silences(SystemTime::now());
                if excerpt.records.len() < BATCH {
                    *self.caught_up.lock() = Some((Instant::now(), excerpt.end));
                }
                if last_takeover.elapsed() >= PERIOD {
                    last_takeover = Instant::now();
                    state.take_over();
                }
            });
            cursor = excerpt.end;
            tokio::task::yield_now().await;
        }
    }

    /// Adds a silence, or takes the news that it was lifted.
    pub(crate) fn put_silence(&self, silence: Silence) -> Result<(), TooManySilences> {
        self.change(|state| state.put_silence(silence))
    }

    /// Those that have not expired, lifted or not.
    pub(crate) fn silences(&self) -> Vec<Silence> {
        self.state.lock().silences.all().cloned().collect()
    }

    pub(crate) fn silences_in_force(&self) -> Vec<Silence> {
        self.state.lock().silences.all().filter(|silence| !silence.lifted).cloned().collect()
    }

    pub(crate) fn is_silenced(&self, client: &ClientId, labels: &Labels) -> bool {
        self.state.lock().silences.cover(client, labels)
    }

    pub(crate) fn begin_event(&self, event: FleetEvent) {
        self.change(|state| state.begin_event(event));
    }

    pub(crate) fn end_event(&self, kind: &str, labels: &Labels, summary: String) {
        self.change(|state| state.end_event(kind, labels, summary));
    }

    /// Those that have begun and not ended.
    pub(crate) fn events(&self) -> Vec<FleetEvent> {
        self.state.lock().events.values().cloned().collect()
    }

    /// By the action's name.
    pub(crate) fn stats(&self) -> Vec<(String, ActionStats)> {
        let state = self.state.lock();
        state.actions.iter().map(|(name, action)| (name.clone(), action.stats())).collect()
    }

    /// Queues at once what the [`Failover`] has for this monitor to take over.
    pub(crate) fn take_over(&self) {
        self.change(StoredState::take_over);
    }

    /// For each action, an age beyond which all of its notices have been delivered.
    pub(crate) fn backlogs(&self) -> BTreeMap<String, Duration> {
        let state = self.state.lock();
        let unread = match *self.caught_up.lock() {
            Some((_, end)) if end == self.store.journal.newest() => Duration::ZERO,
            Some((when, _)) => when.elapsed(),
            None => Duration::MAX,
        };
        let unqueued = unread.max(state.brake.held_for());
        let backlog = |outbox: &Outbox| outbox.backlog().saturating_add(unqueued);
        state.actions.iter().map(|(name, action)| (name.clone(), backlog(&action.outbox))).collect()
    }

    /// Takes over a client that is down, so that its recovery will be told. It has entered `levels`.
    pub(crate) fn adopt(&self, client: &ClientId, labels: &Labels, levels: &[LevelName]) {
        let entered = |(rank, level): (u32, &LevelName)| RecordedTransition {
            id: String::new(),
            client: client.clone(),
            labels: labels.clone(),
            from: String::new(),
            to: level.to_string(),
            rank,
            phi: 0.0,
            time: SystemTime::now(),
        };
        let levels: Vec<_> = (1..).zip(levels).map(entered).collect();
        self.change(|state| state.adopt(client, &levels));
    }

    async fn read(&self, cursor: Position) -> Excerpt {
        let end = match self.store.read(cursor, BATCH).await {
            Ok(Some(excerpt)) => return excerpt,
            Ok(None) => {
                tracing::error!("actions have missed transitions that are no longer kept");
                self.store.journal.oldest()
            }
            Err(_) => {
                sleep(PERIOD).await;
                cursor
            }
        };
        Excerpt { records: Vec::new(), end }
    }

    /// Starts a worker for each action that is new or changed, and stops the others'.
    fn update_workers(self: &Arc<Self>, workers: &mut Workers) {
        let state = self.state.lock();
        workers.retain(|name, (settings, _)| {
            state.actions.get(name).is_some_and(|action| action.settings == *settings)
        });
        for (name, action) in &state.actions {
            if !workers.contains_key(name) {
                let worker =
                    RetryWorker::new(self.clone(), action.settings.clone(), &action.outbox);
                let task = AbortOnDropHandle::new(tokio::spawn(worker.run()));
                workers.insert(name.clone(), (action.settings.clone(), task));
            }
        }
    }

    /// Changes the state, and has the change saved.
    fn change<T>(&self, change: impl FnOnce(&mut StoredState) -> T) -> T {
        let mut state = self.state.lock();
        let result = change(&mut state);
        self.store.write(std::mem::take(&mut state.edits));
        result
    }
}

impl OutboxAccess for Actions {
    fn update<T>(
        &self,
        action: &str,
        change: impl FnOnce(&mut Outbox, &mut Edits) -> T,
    ) -> Option<T> {
        self.change(|state| {
            let action = state.actions.get_mut(action)?;
            Some(change(&mut action.outbox, &mut state.edits))
        })
    }

    fn firing(&self, action: &str) -> Vec<Notice> {
        self.state.lock().firing(action)
    }
}

fn raises_a_level(excerpt: &Excerpt) -> bool {
    let mut changes = excerpt.records.iter().map(|record| &record.event.change);
    changes.any(|change| matches!(change, Change::Level(transition) if transition.rank > 0))
}
