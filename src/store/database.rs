//! The SQLite file: who may open it, and what it must be.

use std::{
    fs::{self, DirBuilder, File, TryLockError},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
};

use rusqlite::{Connection, config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE};

use super::StoreError;

/// The step to each format from the one before. A change of format adds one.
const STEPS: [&str; 3] =
    [include_str!("format-1.sql"), include_str!("format-2.sql"), include_str!("format-3.sql")];

/// `PRAGMA user_version`.
const FORMAT: i64 = STEPS.len() as i64;

/// `PRAGMA application_id`: "phiw".
const APPLICATION: i64 = 0x7068_6977;

const FILE_NAME: &str = "phiwatch.db";

#[derive(Debug)]
pub(super) struct Database {
    pub(super) connection: Connection,
    pub(super) path: PathBuf,
    _log: StrayLog,
    /// The folder's lock, which the system lets go when the process ends.
    _lock: Option<File>,
}

impl Database {
    /// Opens the store in `folder`, or makes one. With no folder it lives in memory.
    pub(super) fn open(folder: Option<&Path>) -> Result<Self, StoreError> {
        let lock = folder.map(lock).transpose()?;
        let path = folder.map_or(":memory:".into(), |folder| folder.join(FILE_NAME));
        let log = StrayLog::beside(&path);
        let connection = connect(&path).map_err(|error| StoreError::from_sqlite(&path, error))?;
        let database = Self { connection, path, _log: log, _lock: lock };
        database.prepare()?;
        Ok(database)
    }

    fn prepare(&self) -> Result<(), StoreError> {
        let ask = |sql| self.run(|connection| connection.query_row(sql, [], |row| row.get(0)));
        let tables: i64 = ask("SELECT count(*) FROM sqlite_schema")?;
        match (ask("PRAGMA application_id")?, ask("PRAGMA user_version")?) {
            (0, 0) if tables == 0 => self.run(create),
            (APPLICATION, 1..=FORMAT) => Ok(()),
            (APPLICATION, found) if found > FORMAT => {
                Err(StoreError::Newer { path: self.path.clone(), found, known: FORMAT })
            }
            _ => Err(self.damaged("it holds something else".to_owned())),
        }
    }

    /// Reads every page, so that damage is found before anything is written on top of it.
    pub(super) fn check(&self) -> Result<(), StoreError> {
        let finding: String =
            self.run(|db| db.query_row("PRAGMA quick_check(1)", [], |row| row.get(0)))?;
        if finding == "ok" { Ok(()) } else { Err(self.damaged(finding.replace('\n', " "))) }
    }

    /// Brings the file to the present format. Each step is taken whole or not at all.
    pub(super) fn migrate(&self) -> Result<(), StoreError> {
        let found: i64 =
            self.run(|db| db.query_row("PRAGMA user_version", [], |row| row.get(0)))?;
        for (format, step) in (1..).zip(STEPS).filter(|&(format, _)| format > found) {
            self.run(|db| {
                let transaction = db.unchecked_transaction()?;
                transaction.execute_batch(step)?;
                transaction.pragma_update(None, "user_version", format)?;
                transaction.commit()
            })?;
        }
        Ok(())
    }

    pub(super) fn run<T>(
        &self,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T>,
    ) -> Result<T, StoreError> {
        work(&self.connection).map_err(|error| StoreError::from_sqlite(&self.path, error))
    }

    fn damaged(&self, cause: String) -> StoreError {
        StoreError::Damaged { path: self.path.clone(), cause }
    }
}

/// Merely reading a store makes SQLite leave an empty log beside it. This takes that away again.
#[derive(Debug)]
struct StrayLog(Option<PathBuf>);

impl StrayLog {
    fn beside(database: &Path) -> Self {
        Self(Some(database.with_extension("db-wal")).filter(|log| !log.exists()))
    }
}

impl Drop for StrayLog {
    fn drop(&mut self) {
        if let Some(log) = self.0.take().filter(|log| fs::metadata(log).is_ok_and(|m| m.len() == 0))
        {
            let _ = fs::remove_file(log);
        }
    }
}

fn lock(folder: &Path) -> Result<File, StoreError> {
    let unusable = |cause| StoreError::Folder { path: folder.to_owned(), cause };
    DirBuilder::new().recursive(true).mode(0o700).create(folder).map_err(unusable)?;
    let file = File::open(folder).map_err(unusable)?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(StoreError::InUse(folder.to_owned())),
        Err(TryLockError::Error(cause)) => Err(unusable(cause)),
    }
}

fn connect(path: &Path) -> rusqlite::Result<Connection> {
    let connection = Connection::open(path)?;
    // A store that is refused must be left as it is, even if its log has yet to be folded in.
    connection.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    // With a write-ahead log, NORMAL survives any crash of the process and spares each commit a
    // flush. A power cut can take back the last commits, and cannot damage the file.
    connection.execute_batch(
        "PRAGMA locking_mode = EXCLUSIVE;
         PRAGMA synchronous = NORMAL;
         PRAGMA cache_size = -16384;
         PRAGMA temp_store = MEMORY;
         PRAGMA journal_size_limit = 67108864;",
    )?;
    Ok(connection)
}

fn create(connection: &Connection) -> rusqlite::Result<()> {
    connection.execute_batch(&format!(
        "PRAGMA journal_mode = WAL;
         BEGIN;
         {}
         INSERT INTO journal VALUES (random());
         PRAGMA application_id = {APPLICATION};
         PRAGMA user_version = 1;
         COMMIT;
         PRAGMA wal_checkpoint(TRUNCATE);",
        STEPS[0]
    ))
}
