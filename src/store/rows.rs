//! Copies live clients to their rows.

use std::{collections::HashSet, sync::Arc, time::Duration};

use rusqlite::{Connection, Result};

use super::{checkpoint::Checkpoint, clients};
use crate::monitor::{ClientId, ClientSource, LevelName, Moment, SavedClient};

/// The clients as they are now.
pub(crate) trait LiveClients: ClientSource + 'static {
    /// A client as it is to be stored: as overdue if it is, or has waited `at_least`.
    fn to_store(&self, id: &ClientId, at_least: Duration) -> Option<SavedClient>;

    /// Up to `limit` of the ids that follow `after`, in order.
    fn ids(&self, after: Option<&ClientId>, limit: usize) -> Vec<ClientId>;
}

pub(super) struct Rows {
    pub(super) live: Arc<dyn LiveClients>,
    /// The counted time of earlier runs, and where this one's began.
    counted_before: Duration,
    began: Moment,
    /// As in [`LiveClients::to_store`].
    pub(super) at_least: Duration,
    /// The clients that this run has written as overdue.
    overdue: HashSet<ClientId>,
}

impl Rows {
    pub(super) fn new(live: Arc<dyn LiveClients>, counted_before: Duration) -> Self {
        let began = live.time().now.counted;
        Self { live, counted_before, began, at_least: Duration::MAX, overdue: HashSet::new() }
    }

    pub(super) fn has_overdue(&self) -> bool {
        !self.overdue.is_empty()
    }

    pub(super) fn counted_in_this_run(&self) -> Duration {
        self.live.time().now.counted.since(self.began)
    }

    pub(super) fn checkpoint(&self) -> Checkpoint {
        let time = self.live.time();
        Checkpoint {
            counted: self.counted_before + time.now.counted.since(self.began),
            time: time.wall,
        }
    }

    /// Writes a client at a `level` and serial. With none, the row becomes what the table has, and
    /// goes if the client has.
    pub(super) fn put(
        &mut self,
        db: &Connection,
        id: &ClientId,
        level: Option<(LevelName, u64)>,
    ) -> Result<()> {
        let client = match (self.snapshot(id), level) {
            (Some(client), Some((level, serial))) => SavedClient { level, serial, ..client },
            (Some(client), None) => client,
            (None, Some(_)) => return Ok(()),
            (None, None) => return self.remove(db, id),
        };
        clients::put(db, &client, self.checkpoint().counted)
    }

    pub(super) fn refresh(&mut self, db: &Connection, id: &ClientId) -> Result<()> {
        match self.snapshot(id) {
            Some(client) => clients::refresh(db, &client, self.checkpoint().counted),
            None => Ok(()),
        }
    }

    pub(super) fn remove(&mut self, db: &Connection, id: &ClientId) -> Result<()> {
        self.overdue.remove(id);
        clients::remove(db, id)
    }

    pub(super) fn remove_all(&mut self, db: &Connection) -> Result<()> {
        self.overdue.clear();
        clients::remove_all(db)
    }

    fn snapshot(&mut self, id: &ClientId) -> Option<SavedClient> {
        let client = self.live.to_store(id, self.at_least)?;
        if client.is_overdue {
            self.overdue.insert(id.clone());
        } else {
            self.overdue.remove(id);
        }
        Some(client)
    }
}
