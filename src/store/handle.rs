//! The store as the rest of the server sees it. Nothing here makes a beat wait for the disk.

use std::{
    path::Path,
    sync::Arc,
    thread,
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;
use rusqlite::Connection;
use tokio::sync::{Semaphore, oneshot};

use super::{
    Document, Edits, EventSummary, Excerpt, Journal, LiveClients, Origin, Position, Record,
    StoreError,
    checkpoint::Checkpoint,
    clients,
    database::Database,
    documents, events,
    write_queue::{MAX_EDITS, Transactions, WriteQueue},
    writer::Writer,
};
use crate::monitor::{ClientEvent, ClientId, SavedClient};

/// How long a read may wait for the disk.
const READ_LIMIT: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
#[error("the store cannot be read just now: try again")]
pub(crate) struct Unreadable;

#[derive(Debug)]
pub(crate) struct Store {
    pub(crate) journal: Arc<Journal>,
    pub(super) database: Arc<Mutex<Database>>,
    queue: Arc<WriteQueue>,
    /// Reads take turns, so that a disk that hangs holds one thread and not all.
    reading: Arc<Semaphore>,
}

/// How the store is doing.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StoreStatus {
    pub(crate) degraded: bool,
    pub(crate) transactions: Transactions,
}

impl Store {
    /// Takes the store in `folder` for this process. With no folder, nothing outlives it.
    pub(crate) fn open(folder: Option<&Path>) -> Result<Arc<Self>, StoreError> {
        Self::begin_run(Arc::new(Mutex::new(Database::open(folder)?)), SystemTime::now())
    }

    /// An empty store whose journal has this `id`.
    #[cfg(test)]
    pub(crate) fn in_memory(id: u64) -> Arc<Self> {
        let database = Database::open(None).unwrap();
        database.run(|db| db.execute("UPDATE journal SET id = ?", [id.cast_signed()])).unwrap();
        Self::begin_run(Arc::new(Mutex::new(database)), SystemTime::UNIX_EPOCH).unwrap()
    }

    /// What the next run would open `now`, if this one were killed.
    #[cfg(test)]
    pub(crate) fn reopen(&self, now: SystemTime) -> Result<Arc<Self>, StoreError> {
        Self::begin_run(self.database.clone(), now)
    }

    fn begin_run(database: Arc<Mutex<Database>>, now: SystemTime) -> Result<Arc<Self>, StoreError> {
        let start = database.lock().run(|db| events::next_start(db, now))?;
        Ok(Arc::new(Self {
            journal: Arc::new(Journal::starting(start, true)),
            database,
            queue: Arc::new(WriteQueue::new()),
            reading: Arc::new(Semaphore::new(1)),
        }))
    }

    /// Checks the file, brings it to the present format, and hands each client in it to `take`, with
    /// how long the monitor has been down at the most. It blocks.
    pub(crate) fn load(
        &self,
        now: SystemTime,
        mut take: impl FnMut(SavedClient, Duration),
    ) -> Result<(), StoreError> {
        let database = self.database.lock();
        database.check()?;
        database.migrate()?;
        let Checkpoint { counted, time } = database.run(Checkpoint::read)?;
        let downtime = now.duration_since(time).unwrap_or_default();
        database.run(|db| clients::for_each(db, counted, now, |client| take(client, downtime)))
    }

    /// Every document of one kind, in the order of their keys. It blocks.
    pub(crate) fn documents<D: Document>(&self) -> Result<Vec<D>, StoreError> {
        self.database.lock().run(documents::all)
    }

    /// Starts the writer, and blocks for its first round. The future ends once the writer has,
    /// after [`Self::close`].
    pub(crate) fn start(
        &self,
        live: Arc<dyn LiveClients>,
    ) -> Result<impl Future<Output = ()> + use<>, StoreError> {
        let writer = self.writer(live)?;
        let (running, ended) = oneshot::channel::<()>();
        thread::spawn(move || {
            writer.run();
            drop(running);
        });
        Ok(async { _ = ended.await })
    }

    /// The writer, after its first round. It blocks.
    pub(crate) fn writer(&self, live: Arc<dyn LiveClients>) -> Result<Writer, StoreError> {
        let mut writer =
            Writer::new(self.database.clone(), self.journal.clone(), self.queue.clone(), live)?;
        // Readers from before the restart find their way to this run by the mark of its start.
        writer.round();
        Ok(writer)
    }

    /// Has the writer save what it can, and end.
    pub(crate) fn close(&self) {
        self.queue.close();
    }

    pub(crate) fn append(
        &self,
        time: SystemTime,
        event: ClientEvent,
        origin: Option<Origin>,
    ) -> Position {
        let position = self.journal.append(time, event, origin);
        self.queue.wake();
        position
    }

    /// Has a client's row written again soon.
    pub(crate) fn touch(&self, id: ClientId) {
        self.queue.add(|pending| pending.touched.extend([id]));
    }

    /// Has a client's row written again at once.
    pub(crate) fn correct(&self, id: ClientId) {
        self.queue.add_urgent(|pending| pending.touched.extend([id]));
    }

    /// Has a client's row written again in its turn, if the client is still overdue by then.
    pub(crate) fn note_overdue(&self, id: ClientId) {
        self.queue.add(|pending| pending.overdue.extend([id]));
    }

    /// Has a client's row written whole, or removed, as the table then has it.
    pub(crate) fn note_move(&self, id: ClientId) {
        self.queue.add(|pending| pending.moved.extend([id]));
    }

    /// Has `edits` saved soon.
    pub(crate) fn write(&self, edits: Edits) {
        if edits.is_empty() {
            return;
        }
        self.queue.add_urgent(|pending| {
            if pending.edits.len() < MAX_EDITS {
                pending.edits.extend(edits);
            }
        });
    }

    /// Waits until the edits and corrections so far are saved, unless the disk is failing.
    pub(crate) async fn flush(&self) {
        let (waiter, tried) = oneshot::channel();
        if self.journal.is_waiting() {
            self.queue.add_urgent(|pending| pending.waiters.push(waiter));
            let _ = tokio::time::timeout(READ_LIMIT, tried).await;
        }
    }

    /// Sets how many events are kept.
    pub(crate) fn set_history_limit(&self, events: usize) {
        self.queue.set_history_limit(events);
    }

    /// Up to `limit` of the events after `position`, from memory or else from the file. `None` if
    /// the next of them is no longer kept. It blocks.
    pub(crate) fn read_blocking(
        &self,
        position: Position,
        limit: usize,
    ) -> Result<Option<Excerpt>, Unreadable> {
        match self.journal.read(position, limit) {
            None if self.journal.has(position) => {
                self.query(|db| events::after(db, position, limit))
            }
            excerpt => Ok(excerpt),
        }
    }

    /// [`Self::read_blocking`], on another thread if it needs the file.
    pub(crate) async fn read(
        self: &Arc<Self>,
        position: Position,
        limit: usize,
    ) -> Result<Option<Excerpt>, Unreadable> {
        match self.journal.read(position, limit) {
            None => self.in_turn(move |store| store.read_blocking(position, limit)).await,
            excerpt => Ok(excerpt),
        }
    }

    /// Up to `limit` transitions and removals of one client or of all, newest first. They begin `before` a
    /// position, or else with the newest.
    pub(crate) async fn history(
        self: &Arc<Self>,
        before: Option<Position>,
        client: Option<ClientId>,
        limit: usize,
    ) -> Result<Vec<Record>, Unreadable> {
        let journal = self.journal.head().journal;
        let before = before.map(|position| position.sequence);
        let read = move |store: &Self| {
            store
                .query(|db| events::transitions_before(db, journal, before, client.as_ref(), limit))
        };
        self.in_turn(read).await
    }

    /// Hands every stored event to `take`, in the order in which they came here. It blocks.
    pub(crate) fn for_each_event(&self, take: impl FnMut(EventSummary)) -> Result<(), StoreError> {
        self.database.lock().run(|db| events::for_each(db, self.journal.head().journal, take))
    }

    /// The event with this `sequence` number, if it is still kept. It blocks.
    pub(crate) fn event(&self, sequence: u64) -> Result<Option<Record>, Unreadable> {
        match self.journal.get(sequence) {
            None => self.query(|db| events::get(db, self.journal.position(sequence))),
            record => Ok(record),
        }
    }

    /// The sequence number and the time with which the stored events begin. It blocks.
    pub(crate) fn oldest_event(&self) -> Result<Option<(u64, SystemTime)>, Unreadable> {
        self.query(events::oldest)
    }

    pub(crate) fn status(&self) -> StoreStatus {
        StoreStatus {
            degraded: !self.journal.is_waiting(),
            transactions: self.queue.transactions(),
        }
    }

    /// It blocks.
    fn query<T>(
        &self,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T>,
    ) -> Result<T, Unreadable> {
        let database = self.database.try_lock_for(READ_LIMIT).ok_or(Unreadable)?;
        database.run(work).map_err(|error| {
            tracing::error!(%error, "cannot read the store");
            Unreadable
        })
    }

    async fn in_turn<T: Send + 'static>(
        self: &Arc<Self>,
        read: impl FnOnce(&Self) -> Result<T, Unreadable> + Send + 'static,
    ) -> Result<T, Unreadable> {
        let store = self.clone();
        let answer = async {
            let turn = self.reading.clone().acquire_owned().await;
            let read = move || {
                let _turn = turn;
                read(&store)
            };
            tokio::task::spawn_blocking(read).await
        };
        match tokio::time::timeout(READ_LIMIT, answer).await {
            Ok(Ok(answer)) => answer,
            _ => Err(Unreadable),
        }
    }
}
