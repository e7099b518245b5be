//! The `clients` table.

use std::time::{Duration, SystemTime};

use rusqlite::{Connection, Result, Row, params};

use super::columns::Micros;
use crate::monitor::{ClientId, LevelName, Pace, SavedClient};

/// Writes all of `client`, level included. `counted` is the stored clock's present time.
pub(super) fn put(db: &Connection, client: &SavedClient, counted: Duration) -> Result<()> {
    let sql = "REPLACE INTO clients VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12,
        ?23, ?24, ?13, ?14, ?15, ?16, ?17, ?18, ?19, ?20, ?21, ?22)";
    write(db, sql, client, counted)
}

/// Brings a row up to date if it is there. Its level stays, since the event that tells of a newer
/// one may not be saved yet.
pub(super) fn refresh(db: &Connection, client: &SavedClient, counted: Duration) -> Result<()> {
    let sql = "UPDATE clients SET labels = ?2, instance = ?3, pid = ?4, peer = ?5, interval = ?6,
        rhythm = ?7, confidence = ?8, silence = ?9, last_beat_time = ?10, restarts = ?11,
        flaps = ?12, overdue_as_of = ?13, pause = ?14, grace = ?15, is_last_beat_certain = ?16,
        has_beaten_again = ?17, level_fingerprint = ?18, has_lost_beat = ?19, is_punctual = ?20,
        clues = ?21, crash_loop = ?22 WHERE id = ?1";
    write(db, sql, client, counted)
}

fn write(db: &Connection, sql: &str, client: &SavedClient, counted: Duration) -> Result<()> {
    let values = params![
        client.id,
        client.labels,
        client.instance,
        client.pid,
        client.peer.map(|peer| peer.to_string()),
        client.pace.map(|pace| Micros(pace.interval)),
        client.rhythm,
        client.confidence,
        Micros(client.silence),
        client.last_beat_time.map(Micros::of),
        client.restarts,
        client.flaps,
        client.is_overdue.then_some(Micros(counted)),
        Micros(client.pause),
        client.grace.map(Micros),
        client.is_last_beat_certain,
        client.has_beaten_again,
        client.level_fingerprint.map(u64::cast_signed),
        client.has_lost_beat,
        client.pace.is_some_and(|pace| pace.is_punctual),
        client.clues.as_deref(),
        client.crash_loop.as_deref(),
        client.level,
        client.serial.cast_signed(),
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

/// Every client as it was when the stored clock stopped, at `counted`.
pub(super) fn for_each(
    db: &Connection,
    counted: Duration,
    now: SystemTime,
    mut take: impl FnMut(SavedClient),
) -> Result<()> {
    let mut statement = db.prepare("SELECT * FROM clients")?;
    for client in statement.query_map([], |row| read(row, counted, now))? {
        take(client?);
    }
    Ok(())
}

fn read(row: &Row<'_>, counted: Duration, now: SystemTime) -> Result<SavedClient> {
    let duration =
        |column| Ok::<_, rusqlite::Error>(row.get::<_, Option<Micros>>(column)?.map(|m| m.0));
    let last_beat_time = row.get::<_, Option<Micros>>(9)?.map(Micros::time);
    let level = row.get(12)?;
    let is_punctual = row.get(21)?;
    let mut client = SavedClient {
        id: row.get(0)?,
        labels: row.get(1)?,
        instance: row.get(2)?,
        pid: row.get(3)?,
        peer: row.get_ref(4)?.as_str_or_null()?.and_then(|peer| peer.parse().ok()),
        pace: duration(5)?.map(|interval| Pace { interval, is_punctual }),
        rhythm: row.get(6)?,
        confidence: row.get::<_, f64>(7)?.clamp(0.0, 1.0),
        age: last_beat_time.and_then(|time| now.duration_since(time).ok()).unwrap_or_default(),
        last_beat_time,
        clues: row.get::<_, Option<_>>(22)?.map(Box::new),
        crash_loop: row.get::<_, Option<_>>(23)?.map(Box::new),
        restarts: row.get(10)?,
        flaps: row.get(11)?,
        announced: None,
        is_new: false,
        serial: row.get::<_, i64>(13)?.cast_unsigned(),
        level_fingerprint: row.get::<_, Option<i64>>(19)?.map(i64::cast_unsigned),
        // A client that is not overdue has most likely beaten since its row was written.
        is_overdue: false,
        silence: Duration::ZERO,
        pause: Duration::ZERO,
        grace: None,
        unused_grace: Duration::ZERO,
        has_lost_beat: false,
        is_last_beat_certain: false,
        has_beaten_again: matches!(level, LevelName::Raised(_)),
        level,
    };
    if let Some(as_of) = duration(14)? {
        let since = counted.saturating_sub(as_of);
        let pause = duration(15)?.unwrap_or_default();
        client.is_overdue = true;
        client.silence = duration(8)?.unwrap_or_default() + since.saturating_sub(pause);
        client.pause = pause.saturating_sub(since);
        client.grace = duration(16)?.map(|left| left.saturating_sub(since));
        client.is_last_beat_certain = row.get(17)?;
        client.has_beaten_again = row.get(18)?;
        client.has_lost_beat = row.get(20)?;
    }
    Ok(client)
}
