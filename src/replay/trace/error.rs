//! Why a trace cannot be read.

/// The most of a bad value that a message repeats, in characters.
const LONGEST_QUOTE: usize = 60;

#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum TraceError {
    #[error("line {0}: {1}")]
    Line(usize, LineError),
    #[error(
        "there are fewer than two beats at different times: give a `sequence,arrival_us` table, \
         a column of timestamps, or the output of `ping -D`"
    )]
    TooFew,
}

/// What is wrong with one line.
#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum LineError {
    #[error("{0:?} is not a time: write a number such as 1250 or 1.25, or an RFC 3339 date")]
    Time(String),
    #[error("{0:?} may hold a decimal mark or a thousands mark: write plain digits")]
    Grouped(String),
    #[error("the time is negative or centuries long: check its unit, and see --time-unit")]
    TimeRange,
    #[error("{0:?} is not a sequence number: write a whole number from 0 up")]
    Sequence(String),
    #[error("the row has {found} fields and the header has {expected}: mend or remove it")]
    Fields { found: usize, expected: usize },
    #[error(
        "{0:?} has several fields and no header names them: put `sequence,arrival_us` above it, \
         or write decimals with a point"
    )]
    NoHeader(String),
    #[error(
        "this beat arrived before the one above: sort the rows by time, or cut the trace where \
         the clock was set back"
    )]
    Backwards,
    #[error("the reply has no timestamp: run ping with -D")]
    NoTimestamp,
    #[error("{0:?} is not something that ping prints: mend or remove it")]
    NotPing(String),
    #[error("a second run of ping begins: replay each run by itself")]
    SecondRun,
}

impl LineError {
    pub(super) fn at(self, line: usize) -> TraceError {
        TraceError::Line(line, self)
    }
}

/// As much of `text` as a message should repeat.
pub(super) fn quote(text: &str) -> String {
    match text.char_indices().nth(LONGEST_QUOTE) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
