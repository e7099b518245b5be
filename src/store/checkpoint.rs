//! The stored clock, by which the time since an overdue client's last beat outlives a run.

use std::time::{Duration, SystemTime};

use rusqlite::{Connection, Result};

use super::columns::Micros;

#[derive(Clone, Copy, Debug)]
pub(super) struct Checkpoint {
    /// The counted time of all runs together.
    pub(super) counted: Duration,
    /// When it was that.
    pub(super) time: SystemTime,
}

impl Checkpoint {
    pub(super) fn read(db: &Connection) -> Result<Self> {
        db.query_row("SELECT counted, counted_time FROM journal", [], |row| {
            Ok(Self { counted: row.get::<_, Micros>(0)?.0, time: row.get::<_, Micros>(1)?.time() })
        })
    }

    pub(super) fn write(self, db: &Connection) -> Result<()> {
        let mut statement =
            db.prepare_cached("UPDATE journal SET counted = ?, counted_time = ?")?;
        statement.execute([Micros(self.counted), Micros::of(self.time)]).map(drop)
    }
}
