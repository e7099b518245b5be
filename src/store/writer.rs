//! The thread that keeps the file up to date.
//!
//! | Written | When |
//! |---|---|
//! | Events, the rows of their clients, and documents | At once, in one transaction |
//! | Clients whose description has changed | With those, or at the next round |
//! | Every client, for its rhythm | In a slow sweep, and at a clean stop |

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use rusqlite::{Connection, Result};

use super::{
    Edits, Excerpt, Journal, Position, Record, clients,
    database::Database,
    events,
    write_queue::{MAX_EDITS, Pending, WriteQueue},
};
use crate::monitor::{Change, ClientId, LevelName, SavedClient};

/// The most events in one transaction, which is how far a burst holds up the first of them.
const BATCH: usize = 4096;

/// The longest between two rounds, and the shortest, which lets a burst share its commits.
const ROUND: Duration = Duration::from_millis(250);
const GATHER: Duration = Duration::from_millis(2);

/// A sweep takes this many clients a round, and one begins at most this often.
const SWEEP_STRIDE: usize = 500;
const SWEEP_PERIOD: Duration = Duration::from_secs(30);

/// How long the sweep at a clean stop may take.
const LAST_SWEEP: Duration = Duration::from_secs(1);

/// The clients as they are now.
pub(crate) trait LiveClients: Send + Sync + 'static {
    fn saved(&self, id: &ClientId) -> Option<SavedClient>;

    /// Up to `limit` of the ids that follow `after`, in order.
    fn ids(&self, after: Option<&ClientId>, limit: usize) -> Vec<ClientId>;
}

pub(super) struct Writer {
    database: Arc<Mutex<Database>>,
    journal: Arc<Journal>,
    queue: Arc<WriteQueue>,
    live: Arc<dyn LiveClients>,
    /// The newest event in the file.
    saved: Position,
    /// How many events the file holds.
    stored: usize,
    has_written: bool,
    /// Clients to refresh.
    stale: BTreeSet<ClientId>,
    /// Clients that have come or gone with no event.
    moved: BTreeSet<ClientId>,
    edits: Edits,
    /// The last client of the sweep that is under way.
    swept: Option<ClientId>,
    next_stride: Instant,
}

impl Writer {
    pub(super) fn new(
        database: Arc<Mutex<Database>>,
        journal: Arc<Journal>,
        queue: Arc<WriteQueue>,
        live: Arc<dyn LiveClients>,
        stored: usize,
    ) -> Self {
        Self {
            saved: journal.head(),
            database,
            journal,
            queue,
            live,
            stored,
            has_written: false,
            stale: BTreeSet::new(),
            moved: BTreeSet::new(),
            edits: Edits::default(),
            swept: None,
            next_stride: Instant::now() + SWEEP_PERIOD,
        }
    }

    pub(super) fn run(mut self) {
        while !self.queue.is_closing() {
            if self.next_stride <= Instant::now() {
                let pause = if self.sweep() { ROUND } else { SWEEP_PERIOD };
                self.next_stride = Instant::now() + pause;
            }
            if !self.round() {
                thread::sleep(ROUND);
            } else if self.is_caught_up() {
                thread::sleep(GATHER);
                self.queue.wait_for_work(ROUND, || self.is_caught_up());
            }
        }
        while self.round() && !self.is_caught_up() {}
        self.swept = None;
        let began = Instant::now();
        loop {
            let has_more = self.sweep();
            if !self.round() || !has_more || began.elapsed() >= LAST_SWEEP {
                break;
            }
        }
        let _ = self.database.lock().connection.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)");
    }

    fn is_caught_up(&self) -> bool {
        self.saved == self.journal.newest()
    }

    /// Takes the next stride of the sweep, and says whether there is another.
    fn sweep(&mut self) -> bool {
        let ids = self.live.ids(self.swept.as_ref(), SWEEP_STRIDE);
        self.swept = ids.get(SWEEP_STRIDE - 1).cloned();
        self.stale.extend(ids);
        self.swept.is_some()
    }

    /// Writes what is waiting, and says whether that worked. If not, all of it still waits.
    pub(super) fn round(&mut self) -> bool {
        let Pending { touched, moved, edits, waiters: _told_on_return } = self.queue.take();
        self.stale.extend(touched);
        self.moved.extend(moved);
        if self.edits.len() < MAX_EDITS {
            self.edits.extend(edits);
        }
        let excerpt = self.journal.read_ahead(self.saved, BATCH);
        let has_events = excerpt.as_ref().is_none_or(|excerpt| !excerpt.records.is_empty());
        let has_rows = !self.stale.is_empty() || !self.moved.is_empty() || !self.edits.is_empty();
        if self.has_written && !has_events && !has_rows {
            self.note_success();
            return true;
        }

        self.queue.begin_transaction();
        let outcome = self.commit(excerpt);
        self.queue.end_transaction(outcome.is_ok());
        match outcome {
            Ok((saved, stored)) => {
                self.saved = saved;
                self.stored = stored;
                self.has_written = true;
                self.stale.clear();
                self.moved.clear();
                self.edits = Edits::default();
                self.journal.mark_saved(saved);
                self.note_success();
                true
            }
            Err(error) => {
                self.journal.degrade(&error.to_string());
                false
            }
        }
    }

    fn note_success(&self) {
        if self.journal.set_waiting(true) {
            tracing::info!("the store works again");
        }
    }

    fn commit(&self, excerpt: Option<Excerpt>) -> Result<(Position, usize)> {
        let mut database = self.database.lock();
        let transaction = database.connection.transaction()?;
        let written = self.write(&transaction, excerpt)?;
        transaction.commit()?;
        Ok(written)
    }

    /// Gives the newest event in the file, and how many it then holds.
    fn write(&self, db: &Connection, excerpt: Option<Excerpt>) -> Result<(Position, usize)> {
        let Excerpt { records, end } = match excerpt {
            Some(excerpt) => excerpt,
            None => self.start_over(db)?,
        };
        if !self.has_written {
            events::insert_start(db, self.saved)?;
        }
        let mut latest = BTreeMap::new();
        for record in &records {
            events::insert(db, record)?;
            latest.insert(&record.event.client, record);
        }
        for id in &self.moved {
            self.copy_client(db, id)?;
        }
        for record in latest.into_values() {
            self.write_client(db, record)?;
        }
        for client in self.stale.iter().filter_map(|id| self.live.saved(id)) {
            clients::refresh(db, &client)?;
        }

        self.edits.apply(db)?;

        let stored = self.stored + records.len() + usize::from(!self.has_written);
        let excess = stored.saturating_sub(self.queue.history_limit());
        if excess > 0 {
            events::remove_oldest(db, excess)?;
        }
        Ok((end, stored - excess))
    }

    /// Writes a client at the level that `record` left it at, whatever has happened since.
    fn write_client(&self, db: &Connection, record: &Record) -> Result<()> {
        let (level, serial) = match &record.event.change {
            _ if record.origin.is_some() => return self.copy_client(db, &record.event.client),
            Change::Forgotten => return clients::remove(db, &record.event.client),
            Change::Level(transition) => (transition.to.clone(), transition.serial),
            _ => (LevelName::Healthy, 0),
        };
        match self.live.saved(&record.event.client) {
            Some(client) => clients::put(db, &SavedClient { level, serial, ..client }),
            None => Ok(()),
        }
    }

    fn copy_client(&self, db: &Connection, id: &ClientId) -> Result<()> {
        match self.live.saved(id) {
            Some(client) => clients::put(db, &client),
            None => clients::remove(db, id),
        }
    }

    /// After events were lost to a disk that stayed away, writes every client in their place.
    fn start_over(&self, db: &Connection) -> Result<Excerpt> {
        let end = self.journal.newest();
        clients::remove_all(db)?;
        let mut ids = self.live.ids(None, BATCH);
        while !ids.is_empty() {
            for client in ids.iter().filter_map(|id| self.live.saved(id)) {
                clients::put(db, &client)?;
            }
            ids = self.live.ids(ids.last(), BATCH);
        }
        let lost = end.sequence - self.saved.sequence;
        tracing::error!(lost, "events are missing from the history: the disk could not keep up");
        Ok(Excerpt { records: Vec::new(), end })
    }
}
