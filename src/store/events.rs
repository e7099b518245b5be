//! The `events` table: the journal's past.

use std::time::SystemTime;

use rusqlite::{Connection, Result, Row, params};

use super::{Excerpt, Position, Record, columns::Micros};
use crate::{
    detector::Phi,
    monitor::{Change, ClientEvent, ClientId, Moment, Transition},
};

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
        transition.map(|transition| transition.serial),
        transition.map(|transition| transition.phi.get()),
        origin.map(|origin| origin.to_string()),
        previous_labels,
    ];
    let sql = "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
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

/// Up to `limit` of the transitions and removals before `position`, of one client or of all, newest first.
pub(super) fn transitions_before(
    db: &Connection,
    position: Position,
    client: Option<&ClientId>,
    limit: usize,
) -> Result<Vec<Record>> {
    let whose = if client.is_some() { "client = ?1" } else { "?1 IS NULL" };
    let mut statement = db.prepare_cached(&format!(
        "SELECT * FROM events WHERE kind IN ('level', 'forgotten') AND {whose} AND sequence < ?2
         ORDER BY sequence DESC LIMIT ?3"
    ))?;
    let values = params![client, position.sequence.cast_signed(), limit as i64];
    let rows = statement.query_map(values, |row| record(row, position.journal))?;
    rows.filter_map(Result::transpose).collect()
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
            serial: row.get(8)?,
            phi: Phi::saturating(row.get(9)?),
        }),
        _ => return Ok(None),
    };
    Ok(Some(Record {
        position: Position { journal, sequence: sequence(row)? },
        time: row.get::<_, Micros>(1)?.time(),
        event: ClientEvent::new(row.get(3)?, row.get(4)?, change, Moment::START),
        origin: row.get_ref(10)?.as_str_or_null()?.and_then(|origin| origin.parse().ok()),
    }))
}
