//! Timestamps, and the unit that they are in.

use std::{
    fmt,
    ops::Range,
    time::{Duration, UNIX_EPOCH},
};

use super::error::{LineError, quote};

/// The Unix times, in seconds, at which a trace may have been made: 2001 to 2096.
const OUR_ERA: Range<f64> = 1e9..4e9;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Unit {
    Seconds,
    Milliseconds,
    Microseconds,
    Nanoseconds,
}

impl Unit {
    const ALL: [Self; 4] =
        [Self::Seconds, Self::Milliseconds, Self::Microseconds, Self::Nanoseconds];

    /// The unit with this symbol or name.
    pub(crate) fn named(name: &str) -> Option<Self> {
        match &*name.to_lowercase() {
            "s" | "sec" | "seconds" => Some(Self::Seconds),
            "ms" | "milliseconds" => Some(Self::Milliseconds),
            "us" | "µs" | "microseconds" => Some(Self::Microseconds),
            "ns" | "nanoseconds" => Some(Self::Nanoseconds),
            _ => None,
        }
    }

    pub(super) fn micros(self) -> f64 {
        match self {
            Self::Seconds => 1e6,
            Self::Milliseconds => 1e3,
            Self::Microseconds => 1.0,
            Self::Nanoseconds => 1e-3,
        }
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// What the user has said about timestamps that do not name their unit.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct TimeHints {
    pub(crate) unit: Option<Unit>,
    pub(crate) interval: Option<Duration>,
}

impl TimeHints {
    /// The likeliest unit of timestamps that begin at `first` and rise by `step` on average.
    pub(super) fn guess(self, first: f64, step: f64) -> Unit {
        let fits = |unit: &Unit| match self.interval {
            // Units are a factor of 1,000 apart, so at most one comes this near.
            Some(interval) => {
                (0.04..30.0).contains(&(step * unit.micros() / interval.as_micros() as f64))
            }
            None => OUR_ERA.contains(&(first * unit.micros() / 1e6)),
        };
        Unit::ALL.into_iter().find(fits).unwrap_or(Unit::Seconds)
    }
}

/// Reads a number that is in `unit`, if that is known. A comma may stand for the decimal point.
pub(super) fn number(text: &str, unit: Option<Unit>) -> Result<f64, LineError> {
    // Nobody writes 1.250 microseconds, and in 1,250 of anything the comma may be either mark.
    let marks: &[char] = if unit == Some(Unit::Microseconds) { &['.', ','] } else { &[','] };
    if let Some((whole, rest)) = text.split_once(marks)
        && matches!(whole.as_bytes(), [b'1'..=b'9', more @ ..] if more.len() < 3)
        && rest.split(marks).all(|group| group.len() == 3)
    {
        return Err(LineError::Grouped(quote(text)));
    }
    let number = text.parse().or_else(|_| text.replacen(',', ".", 1).parse::<f64>());
    number.ok().filter(|number| number.is_finite()).ok_or_else(|| LineError::Time(quote(text)))
}

/// Reads an RFC 3339 date, with or without its `T` and its offset, as Unix seconds.
pub(super) fn date(text: &str) -> Option<f64> {
    const DAY: usize = "2001-01-01".len();
    let (local, offset) = match text.rfind(['+', '-']).filter(|&sign| sign > DAY) {
        Some(sign) => (text[..sign].trim_end(), offset_seconds(&text[sign..])?),
        None => (text, 0.0),
    };
    let time = humantime::parse_rfc3339_weak(&local.replacen(',', ".", 1)).ok()?;
    Some(time.duration_since(UNIX_EPOCH).ok()?.as_secs_f64() - offset)
}

/// Reads `+02:00`, `+0200` or `+02`.
fn offset_seconds(text: &str) -> Option<f64> {
    let digits = format!("{:0<5}", text.replacen(':', "", 1));
    let offset: i16 = digits.parse().ok()?;
    Some(f64::from(offset / 100) * 3600.0 + f64::from(offset % 100) * 60.0)
}
