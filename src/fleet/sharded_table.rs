//! All clients, shared between tasks.
//!
//! The table is split by a hash of the id into many small [`ClientTable`]s, each under its own lock.
//! Beats on different cores rarely meet, and a scan of every client holds up only a sliver of them
//! at a time.
//!
//! Nobody is told what a crash could take back. So the async methods that read clients return only
//! once the events behind what they saw are saved.

use std::{
    hash::{BuildHasher, RandomState},
    sync::{
        Arc,
        atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed, Ordering::SeqCst},
    },
    time::{Duration, Instant, SystemTime},
};

use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore, broadcast};

use super::{
    Arrival,
    arrival_recorders::ArrivalRecorders,
    clock::{Clock, TimeSource},
    custom_thresholds::{CustomThresholds, LINGER, TooManyThresholdSets},
    metrics,
    pending_confirmations::PendingConfirmations,
    sorted_ids::SortedIds,
};
use crate::{
    config::Config,
    monitor::{
        Ack, Beat, Change, Client, ClientEvent, ClientId, ClientSource, ClientTable, Conflict, Cut,
        Labels, Ladder, LevelName, Moment, Now, Restart, SavedClient, Statistics, StreamId, Time,
        micros,
    },
    store::{Journal, LiveClients, Origin, Position, Store, StoreError},
    task::blocking,
};

/// A million clients make about 4,000 a shard, which a scan reads in about a millisecond.
const SHARDS: usize = 256;

/// How many scans run at once. More would only take the cores from the beats.
const MAX_SCANS: usize = 2;

/// One beat in 2,000 should come at this phi or later, which is well short of any default level.
const LATE_PHI: f64 = 3.3;

/// From a sender that is no named relay, a beat that has waited no longer than this was held up by no
/// outage.
const ORDINARY_WAIT: Duration = Duration::from_millis(300);

/// How long firing timers may keep a thread from reading beats.
const TIME_SLICE: Duration = Duration::from_micros(500);

/// Why a beat was turned away. The client's state is as it was.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error(transparent)]
    Conflict(#[from] Box<Conflict>),
    #[error(
        "the monitor has all the {0} clients that it may: raise limits.clients, or forget some"
    )]
    Full(usize),
}

/// How many beats have counted so far.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct BeatCounts {
    pub(super) all: u64,
    pub(super) late: u64,
}

#[derive(Debug)]
pub(crate) struct Fleet {
    shards: Box<[Shard]>,
    hasher: RandomState,
    index: SortedIds,
    max_clients: AtomicUsize,
    /// `server.grace`, in microseconds.
    grace: AtomicU64,
    clock: Clock,
    /// When the level timer means to wake, and how to wake it sooner.
    alarm: AtomicU64,
    wake: Notify,
    scans: Arc<Semaphore>,
    /// Where events go: the store, and the three that follow.
    store: Arc<Store>,
    recorders: ArrivalRecorders,
    confirmations: PendingConfirmations,
    thresholds: CustomThresholds,
    /// Held while a set of thresholds is added to or removed from the shards.
    changing_thresholds: Mutex<()>,
}

#[derive(Debug)]
struct Shard {
    table: Mutex<ClientTable>,
    /// A copy of the table's next timeout, to be read without its lock.
    timeout: AtomicU64,
    /// The sequence number of its newest event.
    newest_event: AtomicU64,
    beats: AtomicU64,
    late_beats: AtomicU64,
}

impl Shard {
    fn timeout(&self) -> Moment {
        Moment::from_micros(self.timeout.load(SeqCst))
    }
}

/// Changing clients.
impl Fleet {
    pub(crate) fn new(config: &Config, store: Arc<Store>) -> Self {
        Self::with(config, store, TimeSource::System, SHARDS)
    }

    /// `shards` must be a power of two.
    pub(crate) fn with(
        config: &Config,
        store: Arc<Store>,
        time: TimeSource,
        shards: usize,
    ) -> Self {
        let shard = |_| Shard {
            table: Mutex::new(ClientTable::new(config.rules.clone())),
            timeout: Moment::NEVER.as_micros().into(),
            newest_event: 0.into(),
            beats: 0.into(),
            late_beats: 0.into(),
        };
        store.set_history_limit(config.history);
        Self {
            shards: (0..shards).map(shard).collect(),
            hasher: RandomState::new(),
            index: SortedIds::default(),
            max_clients: config.limits.clients.into(),
            grace: micros(config.grace).into(),
            clock: Clock::new(time),
            alarm: AtomicU64::default(),
            wake: Notify::new(),
            scans: Arc::new(Semaphore::new(MAX_SCANS)),
            store,
            recorders: ArrivalRecorders::default(),
            confirmations: PendingConfirmations::default(),
            thresholds: CustomThresholds::default(),
            changing_thresholds: Mutex::default(),
        }
    }

    /// Takes up new settings. It blocks.
    pub(crate) fn configure(&self, config: &Config) {
        self.max_clients.store(config.limits.clients, Relaxed);
        self.grace.store(micros(config.grace), Relaxed);
        self.store.set_history_limit(config.history);
        self.update_shards(|table, now| table.set_rules(now.counted, config.rules.clone()));
    }

    /// When a beat counts as having come, if it was `read` after waiting for `age` on its way. If a
    /// named relay brought it, that relay has been heard without a break `since` then.
    ///
    /// A beat that an outage has held up shows that its client was cut off too. So its wait is
    /// excused, and it gets a [`Beat::grace`].
    pub(crate) fn backdate(
        &self,
        beat: &mut Beat<'_>,
        read: Now,
        age: Duration,
        since: Option<Moment>,
    ) -> Now {
        let arrived = read - age;
        let is_held_up = match since {
            Some(since) => arrived.real < since,
            None if age <= ORDINARY_WAIT || self.clock.listening_since(read) <= arrived.real => {
                false
            }
            // Of a client that it had not met by then, the monitor can have missed nothing.
            None => self.update(&beat.client, |table| {
                let was_met =
                    |client: &Client| self.clock.started() <= arrived.real || client.is_cut_off();
                table.get(&beat.client).is_some_and(was_met)
            }),
        };
        if is_held_up && beat.grace.is_none() {
            beat.grace = Some((Cut::Here, self.grace()));
        }
        if beat.grace.is_some() {
            beat.excused = age;
        }
        Now { counted: arrived.counted + beat.excused, ..arrived }
    }

    pub(crate) fn grace(&self) -> Duration {
        Duration::from_micros(self.grace.load(Relaxed))
    }

    /// Takes a beat that `arrived` then. The caller reads the clock first, so that waiting for a
    /// lock never makes a beat look late.
    pub(crate) fn beat(&self, arrived: Now, beat: &Beat<'_>) -> Result<Ack, Refusal> {
        let shard = self.shard_of(&beat.client);
        self.update_shard(shard, |table| {
            let limit = self.max_clients.load(Relaxed);
            if self.index.len() >= limit && table.get(&beat.client).is_none() {
                return Err(Refusal::Full(limit));
            }
            let ack = table.handle_beat(arrived, beat)?;
            if !ack.ignored && !beat.goodbye && beat.failure.is_none() {
                self.recorders.record(arrived.counted, beat, table);
                // The lock keeps other writers out, so this need not pay for an atomic addition.
                shard.beats.store(shard.beats.load(Relaxed) + 1, Relaxed);
                if ack.phi.get() >= LATE_PHI {
                    shard.late_beats.fetch_add(1, Relaxed);
                }
            }
            Ok(ack)
        })
    }

    /// Takes word that a client's `stream` has ended, and says whether that counts as a break. It does
    /// if it `is_broken`, unless the client may have given up on a monitor that had stalled.
    pub(crate) fn end_stream(&self, id: &ClientId, stream: StreamId, is_broken: bool) -> bool {
        let now = self.now();
        let is_broken = is_broken && self.clock.earliest_arrival(now) == now.real;
        self.update(id, |table| table.end_stream(now.counted, id, stream, is_broken));
        is_broken
    }

    /// Takes back the clients from the store. It blocks.
    pub(crate) fn load(&self) -> Result<(), StoreError> {
        self.store.load(self.clock.wall(), |saved, downtime| {
            let id = saved.id.clone();
            let restart = Restart { downtime, grace: self.grace() };
            self.index.insert(id.clone());
            self.update(&id, |table| table.restore(self.now(), saved, restart));
        })
    }

    /// Forgets a client that is at `level`. That goes into the history even if only other monitors
    /// had it.
    pub(crate) fn forget(&self, id: ClientId, labels: Labels, level: LevelName) {
        let shard = self.shard_of(&id);
        let now = self.now().counted;
        self.update_shard(shard, |table| {
            if !table.forget(now, &id) {
                let change = Change::Forgotten { from: Some(level) };
                self.publish(shard, self.clock.wall(), ClientEvent::new(id, labels, change, now));
            }
        });
    }

    /// Applies another monitor's event to the table, unless it `is_outdated`. With an `origin` it is
    /// new here, and is given a place in the journal.
    pub(crate) fn follow(
        &self,
        time: SystemTime,
        event: &ClientEvent,
        origin: Option<Origin>,
        is_outdated: bool,
    ) -> Option<Position> {
        let now = self.now();
        self.update(&event.client, |table| {
            // It goes in first, so that what this monitor makes of it comes after it.
            let position = origin.map(|_| self.store.append(time, event.clone(), origin));
            if let Change::Level(transition) = &event.change
                && !is_outdated
            {
                table.follow(now, &event.client, transition);
            }
            position
        })
    }

    /// Changes the table that has, or would have, the client `id`.
    pub(crate) fn update<T>(&self, id: &ClientId, change: impl FnOnce(&mut ClientTable) -> T) -> T {
        self.update_shard(self.shard_of(id), change)
    }
}

/// Reading clients.
impl Fleet {
    pub(crate) fn now(&self) -> Now {
        self.clock.now()
    }

    pub(crate) fn clock(&self) -> &Clock {
        &self.clock
    }

    /// How many clients there are.
    pub(crate) fn size(&self) -> usize {
        self.index.len()
    }

    pub(crate) fn confirmations(&self) -> &PendingConfirmations {
        &self.confirmations
    }

    /// Looks at one client, with its level brought up to date. What it sees may not be saved yet.
    pub(crate) fn inspect<T>(
        &self,
        id: &ClientId,
        look: impl FnOnce(&Client, Now) -> T,
    ) -> Option<T> {
        self.read(self.shard_of(id), |table, now| table.get(id).map(|client| look(client, now)))
    }

    /// Like [`Self::inspect`], and waits until what it saw is saved.
    pub(crate) async fn query<T>(
        &self,
        id: &ClientId,
        look: impl FnOnce(&Client, Now) -> T,
    ) -> Option<T> {
        let seen = self.inspect(id, look);
        self.wait_until_saved(self.newest_event_of(id)).await;
        seen
    }

    /// Runs long work on the fleet away from the threads that take beats, and waits until all that
    /// it can have seen is saved.
    pub(crate) async fn scan<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> T {
        let fleet = self.clone();
        let turn = self.scans.clone().acquire_owned().await;
        let scanning = blocking(move || {
            let _turn = turn;
            work(&fleet)
        });
        let result = scanning.await;
        self.wait_until_saved(self.store.journal.newest()).await;
        result
    }

    /// Looks at every client, in no particular order. It blocks.
    pub(crate) fn inspect_all(&self, mut look: impl FnMut(&Client, Now)) {
        self.fold((), |(), client, now| look(client, now), |()| ());
    }

    /// Like [`Self::inspect_all`], and calls `between` on the `state` whenever no lock is held.
    pub(crate) fn fold<S>(
        &self,
        mut state: S,
        mut look: impl FnMut(&mut S, &Client, Now),
        mut between: impl FnMut(&mut S),
    ) -> S {
        for shard in &self.shards {
            self.read(shard, |table, now| {
                for client in table.clients() {
                    look(&mut state, client, now);
                }
            });
            between(&mut state);
            // On a busy core, the scheduler would let a scan run on for milliseconds.
            std::thread::yield_now();
        }
        state
    }

    /// Those of all shards together. It blocks.
    pub(crate) fn statistics(&self) -> Statistics {
        let mut total = Statistics::default();
        for shard in &self.shards {
            total.add(shard.table.lock().statistics());
        }
        total
    }

    /// A place in the journal that none of the events so far of the client `id` comes after.
    pub(crate) fn newest_event_of(&self, id: &ClientId) -> Position {
        self.store.journal.position(self.shard_of(id).newest_event.load(Relaxed))
    }

    /// Waits until the event at `position` is saved, unless the disk is failing.
    pub(crate) async fn wait_until_saved(&self, position: Position) {
        self.store.journal.wait_for(position).await;
    }

    /// Waits until the store knows of every beat that has ended a client's being overdue.
    pub(crate) async fn wait_until_corrected(&self) {
        self.store.flush().await;
    }

    pub(super) fn ids_after(&self, after: Option<ClientId>) -> impl Iterator<Item = ClientId> {
        self.index.after(after)
    }

    pub(super) fn beat_counts(&self) -> BeatCounts {
        BeatCounts {
            all: self.shards.iter().map(|shard| shard.beats.load(Relaxed)).sum(),
            late: self.shards.iter().map(|shard| shard.late_beats.load(Relaxed)).sum(),
        }
    }
}

/// Watching clients.
impl Fleet {
    pub(crate) fn record_arrivals(&self, id: ClientId) -> broadcast::Receiver<Arrival> {
        self.recorders.subscribe(id)
    }

    /// The journal of the crossings of custom `thresholds`, or with none, of the configured levels.
    pub(crate) async fn journal_of(
        self: &Arc<Self>,
        thresholds: Option<Arc<Ladder>>,
    ) -> Result<Arc<Journal>, TooManyThresholdSets> {
        match thresholds {
            None => Ok(self.store.journal.clone()),
            Some(ladder) => self.scan(|fleet| fleet.open_thresholds(ladder)).await,
        }
    }

    /// Closes the custom thresholds and the recorders that nobody reads any more. It blocks.
    pub(crate) fn close_unwatched(&self) {
        let _changing = self.changing_thresholds.lock();
        self.close_thresholds(LINGER);
        self.recorders.close_unread();
    }

    fn open_thresholds(&self, ladder: Arc<Ladder>) -> Result<Arc<Journal>, TooManyThresholdSets> {
        let _changing = self.changing_thresholds.lock();
        if let Some(journal) = self.thresholds.journal_of(&ladder) {
            return Ok(journal);
        }
        if self.thresholds.is_full() {
            self.close_thresholds(Duration::ZERO);
        }
        if self.thresholds.is_full() {
            return Err(TooManyThresholdSets);
        }
        let (id, journal) = self.thresholds.add(self.now().counted, ladder.clone());
        self.update_shards(|table, now| table.add_threshold_set(now.counted, id, ladder.clone()));
        Ok(journal)
    }

    fn close_thresholds(&self, unwatched_for: Duration) {
        for id in self.thresholds.remove_unwatched(self.now().counted, unwatched_for) {
            self.update_shards(|table, _| table.remove_threshold_set(id));
        }
    }
}

/// The shards and their timers.
impl Fleet {
    /// Fires what is due, and lets other tasks run whenever that has taken a while.
    pub(super) async fn handle_timeouts(&self) {
        let now = self.now().counted;
        let mut began = Instant::now();
        for shard in self.shards.iter().filter(|shard| shard.timeout() <= now) {
            self.update_shard(shard, |table| table.handle_timeout(self.now().counted));
            if began.elapsed() > TIME_SLICE {
                tokio::task::yield_now().await;
                began = Instant::now();
            }
        }
    }

    /// Waits until something may be due.
    pub(super) async fn wait_for_timeout(&self) {
        // The alarm is set before the shards are read, so that a timeout set meanwhile is either
        // seen here or sees the alarm.
        self.alarm.store(Moment::NEVER.as_micros(), SeqCst);
        let next = self.shards.iter().map(Shard::timeout).fold(Moment::NEVER, Moment::min);
        self.alarm.store(next.as_micros(), SeqCst);
        let _ = tokio::time::timeout(next.since(self.now().counted), self.wake.notified()).await;
    }

    fn shard_of(&self, id: &ClientId) -> &Shard {
        &self.shards[self.hasher.hash_one(id) as usize & (self.shards.len() - 1)]
    }

    fn read<T>(&self, shard: &Shard, look: impl FnOnce(&ClientTable, Now) -> T) -> T {
        self.update_shard(shard, |table| {
            let now = self.now();
            table.handle_timeout(now.counted);
            look(table, now)
        })
    }

    /// Changes every shard's table, one at a time. It blocks.
    pub(crate) fn update_shards(&self, mut change: impl FnMut(&mut ClientTable, Now)) {
        for shard in &self.shards {
            self.update_shard(shard, |table| change(table, self.now()));
        }
    }

    fn update_shard<T>(&self, shard: &Shard, change: impl FnOnce(&mut ClientTable) -> T) -> T {
        let mut table = shard.table.lock();
        let result = change(&mut table);
        // Still under the lock, so that each client's events keep their order.
        for mut event in table.poll_events() {
            let time = self.clock.wall();
            table.date(&mut event, time);
            self.publish(shard, time, event);
        }
        let timeout = table.poll_timeout();
        if timeout != shard.timeout() {
            shard.timeout.store(timeout.as_micros(), SeqCst);
            if timeout.as_micros() < self.alarm.load(SeqCst) {
                self.wake.notify_one();
            }
        }
        result
    }

    fn publish(&self, shard: &Shard, time: SystemTime, event: ClientEvent) {
        match event.change {
            Change::Joined | Change::Imported => self.index.insert(event.client.clone()),
            Change::Forgotten { .. } | Change::Evicted => self.index.remove(&event.client),
            _ => {}
        }
        match event.change {
            Change::Joined
            | Change::Level(_)
            | Change::Relabelled { .. }
            | Change::Forgotten { .. } => self.append(shard, time, event),
            Change::Overdue => self.store.note_overdue(event.client),
            Change::Corrected => self.store.correct(event.client),
            Change::Updated => self.store.touch(event.client),
            Change::Imported | Change::Evicted => self.store.note_move(event.client),
            Change::Unconfirmed => self.confirmations.add_unconfirmed(event.client),
            Change::Disputed => self.confirmations.add_disputed(event.client),
        }
    }

    fn append(&self, shard: &Shard, time: SystemTime, event: ClientEvent) {
        self.thresholds.publish(time, &event);
        if event.thresholds.is_none() {
            metrics::count_event(&event, self.now().counted);
            let position = self.store.append(time, event, None);
            shard.newest_event.store(position.sequence, Relaxed);
        }
    }
}

impl ClientSource for Fleet {
    fn time(&self) -> Time {
        self.clock.time()
    }

    fn inspect(&self, id: &ClientId, look: &mut dyn FnMut(&Client, Now)) {
        Fleet::inspect(self, id, look);
    }

    fn inspect_all(&self, look: &mut dyn FnMut(&Client, Now)) {
        Fleet::inspect_all(self, look);
    }
}

impl LiveClients for Fleet {
    fn to_store(&self, id: &ClientId, at_least: Duration) -> Option<SavedClient> {
        self.update(id, |table| table.store(self.now(), id, at_least))
    }

    fn ids(&self, after: Option<&ClientId>, limit: usize) -> Vec<ClientId> {
        self.index.after(after.cloned()).take(limit).collect()
    }
}
