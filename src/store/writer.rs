//! Keeps the file up to date.
//!
//! | Written | When |
//! |---|---|
//! | Events, the rows of their clients, and documents | At once, in one transaction |
//! | Clients that were saved as overdue, and beat again | At once |
//! | Clients whose description has changed | With those, or at the next round |
//! | Clients that have become overdue | So many a round |
//! | The counted time | With any of those, and regularly while a client is overdue |
//! | Every client, for its rhythm | In a slow sweep, and at a clean stop |

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    thread,
    time::Duration,
};

use parking_lot::Mutex;
use rusqlite::{Connection, Result};

use super::{
    Edits, Excerpt, Journal, Position, Record, StoreError,
    checkpoint::Checkpoint,
    database::Database,
    events,
    rows::{LiveClients, Rows},
    write_queue::{MAX_EDITS, Pending, WriteQueue},
};
use crate::monitor::{Change, ClientId, LevelName, Moment, unix_micros};

/// The most events in one transaction, which is how far a burst holds up the first of them. It is
/// also the most clients that a round saves as overdue.
const BATCH: usize = 4096;

/// The longest between two rounds, and the shortest, which lets a burst share its commits.
const ROUND: Duration = Duration::from_millis(250);
const GATHER: Duration = Duration::from_millis(2);

/// How often the counted time is saved. A crash takes back what has been counted since, so a young
/// run, which may be one of a crash loop, saves it at every round.
const CHECKPOINT_PERIOD: Duration = Duration::from_secs(1);
const YOUNG_RUN: Duration = Duration::from_secs(10);

/// A sweep takes this many clients a round, and one begins at most this often.
const SWEEP_STRIDE: usize = 500;
const SWEEP_PERIOD: Duration = Duration::from_secs(30);

/// How long the sweep at a clean stop may take. It saves the time since the last beat of every
/// client that has waited [`WORTH_SAVING`].
const LAST_SWEEP: Duration = Duration::from_secs(1);
const WORTH_SAVING: Duration = Duration::from_secs(1);

pub(crate) struct Writer {
    database: Arc<Mutex<Database>>,
    journal: Arc<Journal>,
    queue: Arc<WriteQueue>,
    rows: Rows,
    /// The newest event in the file.
    saved: Position,
    /// How many events the file holds.
    stored: usize,
    has_written: bool,
    /// Clients to refresh.
    stale: BTreeSet<ClientId>,
    /// Clients that have come or gone with no event.
    moved: BTreeSet<ClientId>,
    /// Clients to refresh if they are still overdue when their turn comes.
    overdue: BTreeSet<ClientId>,
    edits: Edits,
    /// The last client of the sweep that is under way.
    swept: Option<ClientId>,
    /// These are in real time.
    next_stride: Moment,
    next_overdue: Moment,
    next_checkpoint: Moment,
}

impl Writer {
    pub(super) fn new(
        database: Arc<Mutex<Database>>,
        journal: Arc<Journal>,
        queue: Arc<WriteQueue>,
        live: Arc<dyn LiveClients>,
    ) -> std::result::Result<Self, StoreError> {
        let stored = database.lock().run(events::count)?;
        let counted_before = database.lock().run(Checkpoint::read)?.counted;
        let now = live.time().now;
        Ok(Self {
            saved: journal.head(),
            database,
            journal,
            queue,
            rows: Rows::new(live, counted_before),
            stored,
            has_written: false,
            stale: BTreeSet::new(),
            moved: BTreeSet::new(),
            overdue: BTreeSet::new(),
            edits: Edits::default(),
            swept: None,
            next_stride: now.real + SWEEP_PERIOD,
            next_overdue: now.real + ROUND,
            next_checkpoint: now.real,
        })
    }

    /// Works until the store is closed. It blocks.
    pub(super) fn run(mut self) {
        while !self.queue.is_closing() {
            if !self.round() {
                thread::sleep(ROUND);
            } else if self.is_caught_up() {
                thread::sleep(GATHER);
                self.queue.wait_for_work(ROUND, || self.is_caught_up());
            }
        }
        self.finish();
    }

    /// Saves what it can before a clean stop.
    pub(crate) fn finish(mut self) {
        while self.round() && !self.is_caught_up() {}
        self.rows.at_least = WORTH_SAVING;
        self.swept = None;
        let end = self.real() + LAST_SWEEP;
        loop {
            self.sweep();
            if !self.round() || self.swept.is_none() || self.real() >= end {
                break;
            }
        }
        let _ = self.database.lock().connection.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)");
    }

    /// Writes what is waiting, and says whether that worked. If not, all of it still waits.
    pub(crate) fn round(&mut self) -> bool {
        // The clock is read first, so that every beat up to then is in what is taken next.
        let checkpoint = self.rows.checkpoint();
        let Pending { touched, moved, overdue, edits, waiters: _told_on_return, .. } =
            self.queue.take();
        self.stale.extend(touched);
        self.moved.extend(moved);
        self.overdue.extend(overdue);
        if self.edits.len() < MAX_EDITS {
            self.edits.extend(edits);
        }
        let real = self.real();
        if self.next_stride <= real {
            self.sweep();
        }
        if self.next_overdue <= real {
            self.take_overdue();
        }

        let excerpt = self.journal.read_ahead(self.saved, BATCH);
        let has_events = excerpt.as_ref().is_none_or(|excerpt| !excerpt.records.is_empty());
        let has_rows = !self.stale.is_empty() || !self.moved.is_empty() || !self.edits.is_empty();
        let needs_checkpoint = self.rows.has_overdue() && self.next_checkpoint <= real;
        if self.has_written && !has_events && !has_rows && !needs_checkpoint {
            self.note_success();
            return true;
        }

        self.queue.begin_transaction();
        let outcome = self.commit(excerpt, checkpoint);
        self.queue.end_transaction(outcome.is_ok());
        match outcome {
            Ok(()) => {
                let is_young = self.rows.counted_in_this_run() < YOUNG_RUN;
                self.next_checkpoint = real + if is_young { GATHER } else { CHECKPOINT_PERIOD };
                self.note_success();
                true
            }
            Err(error) => {
                self.journal.degrade(&error.to_string());
                false
            }
        }
    }

    fn real(&self) -> Moment {
        self.rows.live.time().now.real
    }

    fn is_caught_up(&self) -> bool {
        self.saved == self.journal.newest()
    }

    /// Takes the next stride of the sweep.
    fn sweep(&mut self) {
        let ids = self.rows.live.ids(self.swept.as_ref(), SWEEP_STRIDE);
        self.swept = ids.get(SWEEP_STRIDE - 1).cloned();
        self.stale.extend(ids);
        self.next_stride = self.real() + if self.swept.is_some() { ROUND } else { SWEEP_PERIOD };
    }

    /// After a restart every client is overdue, and most have beaten by when their turn comes.
    fn take_overdue(&mut self) {
        let mut taken = 0;
        for _ in 0..16 * BATCH {
            let Some(id) = self.overdue.pop_first() else { break };
            let mut is_overdue = false;
            self.rows
                .live
                .inspect(&id, &mut |client, now| is_overdue = client.is_overdue(now.counted));
            if is_overdue {
                self.stale.insert(id);
                taken += 1;
            }
            if taken == BATCH {
                break;
            }
        }
        self.next_overdue = self.real() + ROUND / 2;
    }

    fn note_success(&self) {
        if self.journal.set_waiting(true) {
            tracing::info!("the store works again");
        }
    }

    fn commit(&mut self, excerpt: Option<Excerpt>, checkpoint: Checkpoint) -> Result<()> {
        let database = self.database.clone();
        let mut database = database.lock();
        let db = database.connection.transaction()?;
        let Excerpt { records, end } = match excerpt {
            Some(excerpt) => excerpt,
            None => self.start_over(&db)?,
        };
        if !self.has_written {
            events::insert_start(&db, self.saved, checkpoint.time)?;
        }
        self.write_records(&db, &records)?;
        for id in &self.stale {
            self.rows.refresh(&db, id)?;
        }
        self.edits.apply(&db)?;
        checkpoint.write(&db)?;
        let stored = self.stored + records.len() + usize::from(!self.has_written);
        let excess = stored.saturating_sub(self.queue.history_limit());
        if excess > 0 {
            events::remove_oldest(&db, excess)?;
        }
        db.commit()?;

        self.saved = end;
        self.stored = stored - excess;
        self.has_written = true;
        self.stale.clear();
        self.moved.clear();
        if std::mem::take(&mut self.edits).len() >= MAX_EDITS {
            tracing::error!("changes to incidents and outboxes were not saved: the disk was away");
        }
        self.journal.mark_saved(end);
        Ok(())
    }

    /// Each client is written at the level that its last record left it at, whatever has happened
    /// since.
    fn write_records(&mut self, db: &Connection, records: &[Record]) -> Result<()> {
        let mut latest = BTreeMap::new();
        for record in records {
            events::insert(db, record)?;
            if !matches!(record.event.change, Change::Relabelled { .. }) && !record.is_late() {
                latest.insert(&record.event.client, record);
            }
        }
        for id in &self.moved {
            self.rows.put(db, id, None)?;
        }
        for (id, record) in latest {
            match &record.event.change {
                _ if record.origin.is_some() => self.rows.put(db, id, None)?,
                Change::Forgotten { .. } => self.rows.remove(db, id)?,
                Change::Level(to) => self.rows.put(db, id, Some((to.to.clone(), to.serial)))?,
                _ => self.rows.put(db, id, Some((LevelName::Healthy, unix_micros(record.time))))?,
            }
        }
        Ok(())
    }

    /// After events were lost to a disk that stayed away, writes every client in their place.
    fn start_over(&mut self, db: &Connection) -> Result<Excerpt> {
        let end = self.journal.newest();
        self.rows.remove_all(db)?;
        let mut ids = self.rows.live.ids(None, BATCH);
        while !ids.is_empty() {
            for id in &ids {
                self.rows.put(db, id, None)?;
            }
            ids = self.rows.live.ids(ids.last(), BATCH);
        }
        let lost = end.sequence - self.saved.sequence;
        tracing::error!(lost, "events are missing from the history: the disk could not keep up");
        Ok(Excerpt { records: Vec::new(), end })
    }
}
