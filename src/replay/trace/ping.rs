//! Reads the output of `ping -D`, as iputils prints it. Each reply is a beat:
//!
//! ```text
//! [1764043160.755040] 64 bytes from 192.0.2.1: icmp_seq=7 ttl=64 time=0.43 ms
//! ```
//!
//! Ping translates its words, so a reply is known by `icmp_seq=` and `ttl=` alone.

use super::{
    error::{LineError, TraceError, quote},
    raw_beat::RawBeat,
    time,
};

const SEQUENCE: &str = "icmp_seq=";

/// What marks the lines that ping prints between replies.
const NOTICES: [&str; 6] = ["icmp_seq", "ping:", "Warning:", "wrong data", "% loss", "^C"];

/// How far into a text its format shows.
const OPENING_LINES: usize = 100;

pub(super) fn is_ping(text: &str) -> bool {
    let mut opening = text.lines().take(OPENING_LINES).filter(|line| !line.starts_with('#'));
    opening.any(|line| line.contains(SEQUENCE))
}

/// The replies, with times in seconds and sequence numbers that do not wrap.
pub(super) fn read(text: &str) -> Result<Vec<RawBeat>, TraceError> {
    // A ping that is killed, or still running, leaves its last line unfinished.
    let unfinished = (!text.ends_with('\n')).then(|| text.lines().count());
    let mut rows = Vec::new();
    let mut summed_up = false;
    let mut counter = None;
    for (line, text) in (1..).zip(text.lines().map(str::trim)) {
        if text.starts_with('#') || text.is_empty() {
            continue;
        }
        let is_reply = text.contains(SEQUENCE) && text.contains("ttl=");
        if !rows.is_empty() && (text.starts_with("PING ") || is_reply && summed_up) {
            return Err(LineError::SecondRun.at(line));
        }
        if is_reply {
            let (number, time) = reply(text).map_err(|error| error.at(line))?;
            let counter = counter.get_or_insert_with(|| SequenceCounter::new(number, time));
            let sequence = counter.widen(number, time);
            rows.push(RawBeat { line, sequence, time });
        } else if !rows.is_empty() {
            summed_up |= text.contains("--- ");
            let is_notice = NOTICES.iter().any(|notice| text.contains(notice));
            if !(is_notice || summed_up || unfinished == Some(line)) {
                return Err(LineError::NotPing(quote(text)).at(line));
            }
        }
    }
    Ok(rows)
}

fn reply(line: &str) -> Result<(u16, f64), LineError> {
    let (_, stamped) = line.split_once('[').ok_or(LineError::NoTimestamp)?;
    let (stamp, rest) = stamped.split_once(']').ok_or(LineError::NoTimestamp)?;
    let (_, rest) = rest.split_once(SEQUENCE).ok_or(LineError::NoTimestamp)?;
    let number = rest.split_whitespace().next().unwrap_or_default();
    let number = number.parse().map_err(|_| LineError::Sequence(quote(number)))?;
    let time = time::number(stamp, None)?;
    Ok((number, time))
}

/// Follows a 16-bit sequence number through its wraps. Each end is a number and its time.
#[derive(Clone, Copy, Debug)]
struct SequenceCounter {
    first: (u64, f64),
    highest: (u64, f64),
}

impl SequenceCounter {
    fn new(number: u16, time: f64) -> Self {
        Self { first: (number.into(), time), highest: (number.into(), time) }
    }

    /// The count that ends in `number` and is nearest to where the clock says it should be. An
    /// outage may well outlast half a wrap: at 100 pings a second, that takes under six minutes.
    fn widen(&mut self, number: u16, time: f64) -> u64 {
        let sent = self.highest.0 - self.first.0;
        let taken = self.highest.1 - self.first.1;
        // Replies may come in bursts, so less than a second of them does not show the pace.
        let missed = if taken < 1.0 { 0.0 } else { (time - self.highest.1) * sent as f64 / taken };
        let expected = self.highest.0.saturating_add(missed as u64);
        let ahead = number.wrapping_sub(expected as u16).cast_signed();
        let count = expected.saturating_add_signed(ahead.into());
        if count > self.highest.0 {
            self.highest = (count, time);
        }
        count
    }
}
