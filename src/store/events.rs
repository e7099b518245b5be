//! The `events` table: the journal's past.

use std::time::SystemTime;

use rusqlite::{Connection, OptionalExtension, Result, Row, params};

use super::{Excerpt, Origin, Position, Record, columns::Micros};
use crate::{
    detector::Phi,
    monitor::{Change, ClientEvent, ClientId, Moment, Transition},
};

/// The order of the history, as the index `history_by_time` has it.
const ORDER: &str = "max(time, ifnull(serial, 0))";

/// What tells one stored event from another.
#[derive(Debug)]
pub(crate) struct EventSummary {
    pub(crate) sequence: u64,
    /// As [`Record::id`].
    pub(crate) id: Position,
    pub(crate) time: SystemTime,
    pub(crate) client: ClientId,
    pub(crate) is_transition: bool,
    pub(crate) is_removal: bool,
}

impl From<&Record> for EventSummary {
    fn from(record: &Record) -> Self {
        Self {
            sequence: record.position.sequence,
            id: record.id(),
            time: record.time,
            client: record.event.client.clone(),
            is_transition: matches!(record.event.change, Change::Level(_)),
            is_removal: matches!(record.event.change, Change::Forgotten { .. }),
        }
    }
}

/// Where this run's journal begins. It is past all that an earlier run can have given out, even
/// what that run failed to save, since no run makes an event every microsecond.
pub(super) fn next_start(db: &Connection, now: SystemTime) -> Result<Position> {
    let sql = "SELECT id, max(?, (SELECT ifnull(max(sequence), 0) + 1 FROM events)) FROM journal";
    db.query_row(sql, [Micros::of(now)], |row| {
        let journal: i64 = row.get(0)?;
        let sequence: i64 = row.get(1)?;
        Ok(Position { journal: journal.cast_unsigned(), sequence: sequence.cast_unsigned() })
    })
}

pub(super) fn insert_start(db: &Connection, start: Position, now: SystemTime) -> Result<()> {
    let sql = "INSERT INTO events (sequence, time, kind) VALUES (?, ?, 'start')";
    db.execute(sql, params![start.sequence.cast_signed(), Micros::of(now)]).map(drop)
}

pub(super) fn insert(
    db: &Connection,
    Record { position, time, event, origin }: &Record,
) -> Result<()> {
    let (kind, from, to) = match &event.change {
        Change::Joined => ("joined", None, None),
        Change::Level(transition) => ("level", Some(&transition.from), Some(&transition.to)),
        Change::Relabelled { level, .. } => ("relabelled", None, Some(level)),
        Change::Forgotten { from } => ("forgotten", from.as_ref(), None),
        _ => return Ok(()),
    };
    let transition = match &event.change {
        Change::Level(transition) => Some(transition),
        _ => None,
    };
    let previous_labels = match &event.change {
        Change::Relabelled { previous, .. } => Some(previous),
        _ => None,
    };
    let values = params![
        position.sequence.cast_signed(),
        Micros::of(*time),
        kind,
        event.client,
        event.labels,
        from,
        to,
        transition.map(|transition| transition.rank),
        transition.map(|transition| transition.serial.cast_signed()),
        transition.map(|transition| transition.phi.get()),
        origin.map(|origin| origin.position.to_string()),
        previous_labels,
        origin.is_some_and(|origin| origin.is_late),
        transition.and_then(|transition| transition.failure.as_ref()),
    ];
    let sql = "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
    db.prepare_cached(sql)?.execute(values).map(drop)
}

pub(super) fn count(db: &Connection) -> Result<usize> {
    db.query_row("SELECT count(*) FROM events", [], |row| row.get::<_, u32>(0)).map(|n| n as usize)
}

pub(super) fn remove_oldest(db: &Connection, count: usize) -> Result<()> {
    let sql = "DELETE FROM events WHERE sequence <=
        (SELECT sequence FROM events ORDER BY sequence LIMIT 1 OFFSET ? - 1)";
    db.prepare_cached(sql)?.execute([count as i64]).map(drop)
}

/// Up to `limit` of the records after `position`, or `None` if the next of them is lost.
pub(super) fn after(db: &Connection, position: Position, limit: usize) -> Result<Option<Excerpt>> {
    let sql = "SELECT * FROM events WHERE sequence >= ? ORDER BY sequence LIMIT ? + 1";
    let mut statement = db.prepare_cached(sql)?;
    let mut rows = statement.query([position.sequence.cast_signed(), limit as i64])?;
    if rows.next()?.map(sequence).transpose()? != Some(position.sequence) {
        return Ok(None);
    }
    let mut excerpt = Excerpt { records: Vec::new(), end: position };
    while let Some(row) = rows.next()? {
        let sequence = sequence(row)?;
        let record = record(row, position.journal)?;
        if record.is_some() && sequence != excerpt.end.sequence + 1 {
            break;
        }
        excerpt.records.extend(record);
        excerpt.end.sequence = sequence;
    }
    Ok(Some(excerpt).filter(|excerpt| excerpt.end != position))
}

/// Up to `limit` of the transitions and removals of one client or of all, newest first. They begin
/// `before` the one with that sequence number, or else with the newest.
pub(super) fn transitions_before(
    db: &Connection,
    journal: u64,
    before: Option<u64>,
    client: Option<&ClientId>,
    limit: usize,
) -> Result<Vec<Record>> {
    let sequence = before.map_or(i64::MAX, u64::cast_signed);
    // If that one is no longer kept, the oldest that is stands in for it.
    let sql = format!("SELECT {ORDER} FROM events WHERE sequence >= ? ORDER BY sequence LIMIT 1");
    let time: Option<i64> = db.query_row(&sql, [sequence], |row| row.get(0)).optional()?;
    let (index, whose) = match client {
        Some(_) => ("history", "client = ?1"),
        None => ("history_by_time", "?1 IS NULL"),
    };
    let mut statement = db.prepare_cached(&format!(
        "SELECT * FROM events INDEXED BY {index} WHERE kind IN ('level', 'forgotten') AND {whose}
         AND {ORDER} <= ?2 AND ({ORDER} < ?2 OR sequence < ?3)
         ORDER BY {ORDER} DESC, sequence DESC LIMIT ?4"
    ))?;
    let values = params![client, time.unwrap_or(i64::MAX), sequence, limit as i64];
    let rows = statement.query_map(values, |row| record(row, journal))?;
    rows.filter_map(Result::transpose).collect()
}

pub(super) fn get(db: &Connection, position: Position) -> Result<Option<Record>> {
    let mut statement = db.prepare_cached("SELECT * FROM events WHERE sequence = ?")?;
    let found =
        statement.query_row([position.sequence.cast_signed()], |row| record(row, position.journal));
    Ok(found.optional()?.flatten())
}

/// The sequence number and the time of the oldest event or start that is kept.
pub(super) fn oldest(db: &Connection) -> Result<Option<(u64, SystemTime)>> {
    let sql = "SELECT sequence, time FROM events ORDER BY sequence LIMIT 1";
    db.query_row(sql, [], |row| Ok((sequence(row)?, row.get::<_, Micros>(1)?.time()))).optional()
}

pub(super) fn for_each(
    db: &Connection,
    journal: u64,
    mut take: impl FnMut(EventSummary),
) -> Result<()> {
    let sql = "SELECT sequence, time, client, origin, kind FROM events WHERE kind != 'start'";
    let mut statement = db.prepare(sql)?;
    let mut rows = statement.query([])?;
    while let Some(row) = rows.next()? {
        let sequence = sequence(row)?;
        let kind = row.get_ref(4)?.as_str()?;
        take(EventSummary {
            sequence,
            id: origin(row, 3)?.unwrap_or(Position { journal, sequence }),
            time: row.get::<_, Micros>(1)?.time(),
            client: row.get(2)?,
            is_transition: kind == "level",
            is_removal: kind == "forgotten",
        });
    }
    Ok(())
}

fn origin(row: &Row<'_>, column: usize) -> Result<Option<Position>> {
    Ok(row.get_ref(column)?.as_str_or_null()?.and_then(|origin| origin.parse().ok()))
}

fn sequence(row: &Row<'_>) -> Result<u64> {
    row.get(0).map(i64::cast_unsigned)
}

/// `None` for the start of a run.
fn record(row: &Row<'_>, journal: u64) -> Result<Option<Record>> {
    let change = match row.get_ref(2)?.as_str()? {
        "joined" => Change::Joined,
        "forgotten" => Change::Forgotten { from: row.get(5)? },
        "relabelled" => Change::Relabelled { previous: row.get(11)?, level: row.get(6)? },
        "level" => Change::Level(Transition {
            from: row.get(5)?,
            to: row.get(6)?,
            rank: row.get(7)?,
            serial: row.get::<_, i64>(8)?.cast_unsigned(),
            phi: Phi::saturating(row.get(9)?),
            failure: row.get(13)?,
        }),
        _ => return Ok(None),
    };
    let is_late = row.get(12)?;
    Ok(Some(Record {
        position: Position { journal, sequence: sequence(row)? },
        time: row.get::<_, Micros>(1)?.time(),
        event: ClientEvent::new(row.get(3)?, row.get(4)?, change, Moment::START),
        origin: origin(row, 10)?.map(|position| Origin { position, is_late }),
    }))
}
