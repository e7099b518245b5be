//! A trace, whatever format it came in.

use std::time::Duration;

use super::{
    error::{LineError, TraceError},
    ping,
    raw_beat::RawBeat,
    table,
    time::{TimeHints, Unit},
    warning::TraceWarning,
};

/// The latest time, in microseconds: some 285 years, up to which an `f64` holds each one exactly.
const END_OF_TIME: f64 = (1u64 << 53) as f64;

/// This many beats in a row from behind the highest number look less like reordering than like a
/// sender that has started again.
const RESTART_RUN: usize = 16;

/// A beat that counts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct TraceBeat {
    /// 0 throughout a trace that is not numbered.
    pub(crate) sequence: u64,
    /// From the origin that the file uses.
    pub(crate) arrival: Duration,
}

/// What lies between two beats.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Gap {
    pub(crate) length: Duration,
    pub(crate) lost: u64,
}

/// The beats that a monitor would have counted: two or more, over some length of time.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Trace {
    beats: Vec<TraceBeat>,
    /// How many were left out, as repeated or overtaken.
    pub(crate) ignored: usize,
    pub(crate) warnings: Vec<TraceWarning>,
}

impl Trace {
    /// Reads a table, a column of timestamps or the output of `ping -D`, whichever `text` is.
    pub(crate) fn parse(text: &str, hints: TimeHints) -> Result<Self, TraceError> {
        let mut trace = Self { beats: Vec::new(), ignored: 0, warnings: Vec::new() };
        let (rows, named) = if ping::is_ping(text) {
            (ping::read(text)?, Some(Unit::Seconds))
        } else {
            table::read(text, &mut trace.warnings)?
        };
        let [first, .., last] = rows[..] else { return Err(TraceError::TooFew) };
        let unit = match named.or(hints.unit) {
            Some(unit) => unit,
            None => {
                let step = (last.time - first.time) / (rows.len() - 1) as f64;
                let unit = hints.guess(first.time, step);
                trace.warnings.push(TraceWarning::GuessedUnit(unit));
                unit
            }
        };
        trace.admit(&rows, unit)?;
        if trace.duration().is_zero() { Err(TraceError::TooFew) } else { Ok(trace) }
    }

    fn admit(&mut self, rows: &[RawBeat], unit: Unit) -> Result<(), TraceError> {
        let numbered = rows.iter().any(|row| row.sequence > 0);
        let mut latest = 0.0;
        let mut behind = 0;
        let mut restart = None;
        for (index, &RawBeat { line, sequence, time }) in rows.iter().enumerate() {
            let micros = (time * unit.micros()).round();
            if !(0.0..=END_OF_TIME).contains(&micros) {
                return Err(LineError::TimeRange.at(line));
            }
            if micros < latest {
                return Err(LineError::Backwards.at(line));
            }
            latest = micros;
            if numbered && self.beats.last().is_some_and(|last| sequence <= last.sequence) {
                self.ignored += 1;
                behind += 1;
                if behind == RESTART_RUN && restart.is_none() {
                    restart = Some(rows[index + 1 - behind].line);
                }
            } else {
                self.beats
                    .push(TraceBeat { sequence, arrival: Duration::from_micros(micros as u64) });
                behind = 0;
            }
        }
        self.warnings.extend(restart.map(TraceWarning::Restart));
        Ok(())
    }

    pub(crate) fn beats(&self) -> &[TraceBeat] {
        &self.beats
    }

    pub(crate) fn gaps(&self) -> impl Iterator<Item = Gap> {
        self.beats.array_windows().map(|[before, after]| Gap {
            length: after.arrival - before.arrival,
            lost: (after.sequence - before.sequence).saturating_sub(1),
        })
    }

    pub(crate) fn duration(&self) -> Duration {
        self.ends().map_or(Duration::ZERO, |(first, last)| last.arrival - first.arrival)
    }

    /// The mean time from one beat sent to the next.
    pub(crate) fn period(&self) -> Duration {
        self.duration().div_f64(self.steps() as f64)
    }

    /// The share of beats that never came in order, if the trace is numbered.
    pub(crate) fn loss(&self) -> Option<f64> {
        let numbered = self.ends()?.1.sequence > 0;
        numbered.then(|| 1.0 - self.beats.len() as f64 / (self.steps() as f64 + 1.0))
    }

    /// How many beats were sent after the first.
    fn steps(&self) -> u64 {
        let numbered = self.ends().map_or(0, |(first, last)| last.sequence - first.sequence);
        numbered.max(self.beats.len() as u64 - 1)
    }

    fn ends(&self) -> Option<(&TraceBeat, &TraceBeat)> {
        self.beats.first().zip(self.beats.last())
    }
}
