//! The `clients` table.

use std::time::{Duration, SystemTime};

use rusqlite::{Connection, Result, Row, params};

use super::columns::Micros;
use crate::monitor::{ClientId, LevelName, SavedClient};

/// Writes all of `client`, level included.
pub(super) fn put(db: &Connection, client: &SavedClient) -> Result<()> {
    write(db, "REPLACE INTO clients VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", client)
}

/// Brings a row up to date if it is there. Its level stays, since the event that tells of a newer
/// one may not be saved yet.
pub(super) fn refresh(db: &Connection, client: &SavedClient) -> Result<()> {
    let sql = "UPDATE clients SET labels = ?2, instance = ?3, pid = ?4, peer = ?5, interval = ?6,
        rhythm = ?7, confidence = ?8, silence = ?9, last_beat_time = ?10, restarts = ?11,
        flaps = ?12 WHERE id = ?1";
    write(db, sql, client)
}

fn write(db: &Connection, sql: &str, client: &SavedClient) -> Result<()> {
    let values = params![
        client.id,
        client.labels,
        client.instance,
        client.pid,
        client.peer.map(|peer| peer.to_string()),
        client.interval.map(Micros),
        client.rhythm,
        client.confidence,
        Micros(client.silence),
        client.last_beat_time.map(Micros::of),
        client.restarts,
        client.flaps,
        client.level,
        client.serial,
    ];
    let mut statement = db.prepare_cached(sql)?;
    let wanted = statement.parameter_count();
    statement.execute(&values[..wanted]).map(drop)
}

pub(super) fn remove(db: &Connection, id: &ClientId) -> Result<()> {
    db.prepare_cached("DELETE FROM clients WHERE id = ?")?.execute([id]).map(drop)
}

pub(super) fn remove_all(db: &Connection) -> Result<()> {
    db.execute_batch("DELETE FROM clients")
}

pub(super) fn for_each(db: &Connection, mut take: impl FnMut(SavedClient)) -> Result<()> {
    let now = SystemTime::now();
    let mut statement = db.prepare("SELECT * FROM clients")?;
    for client in statement.query_map([], |row| read(row, now))? {
        take(client?);
    }
    Ok(())
}

fn read(row: &Row<'_>, now: SystemTime) -> Result<SavedClient> {
    let last_beat_time = row.get::<_, Option<Micros>>(9)?.map(Micros::time);
    let level = row.get(12)?;
    let Micros(silence) = row.get(8)?;
    Ok(SavedClient {
        id: row.get(0)?,
        labels: row.get(1)?,
        instance: row.get(2)?,
        pid: row.get(3)?,
        peer: row.get_ref(4)?.as_str_or_null()?.and_then(|peer| peer.parse().ok()),
        interval: row.get::<_, Option<Micros>>(5)?.map(|interval| interval.0),
        rhythm: row.get(6)?,
        confidence: row.get::<_, f64>(7)?.clamp(0.0, 1.0),
        // A healthy client has most likely beaten since its row was written.
        silence: if level == LevelName::Healthy { Duration::ZERO } else { silence },
        pause: Duration::ZERO,
        age: last_beat_time.and_then(|time| now.duration_since(time).ok()).unwrap_or_default(),
        last_beat_time,
        restarts: row.get(10)?,
        flaps: row.get(11)?,
        level,
        serial: row.get(13)?,
    })
}
