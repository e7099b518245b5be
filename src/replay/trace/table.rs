//! Reads a table whose header names its columns, or a bare column of timestamps.

use std::iter;

use super::{
    error::{LineError, TraceError, quote},
    raw_beat::RawBeat,
    time::{self, Unit},
    warning::TraceWarning,
};

const SEPARATORS: [char; 5] = [',', ';', '\t', '|', ' '];

/// The names of the column of times, best first.
const TIME_NAMES: [&str; 3] = ["arrival", "timestamp", "time"];
const SEQUENCE_NAMES: [&str; 3] = ["sequence", "seq", "icmp_seq"];

/// What a spreadsheet leaves in a cell that it could not work out. These begin no comment.
const FAILED_CELLS: [&str; 6] = ["#DIV/0!", "#N/A", "#NAME?", "#NUM!", "#REF!", "#VALUE!"];

/// The rows, and the unit of their times if the text gives it.
pub(super) fn read(
    text: &str,
    warnings: &mut Vec<TraceWarning>,
) -> Result<(Vec<RawBeat>, Option<Unit>), TraceError> {
    let is_blank = |line: &str| line.chars().all(|c| c == '"' || SEPARATORS.contains(&c));
    let mut lines = (1..)
        .zip(text.lines())
        .filter(|(_, line)| !is_blank(line) && !is_comment(line.trim_start()))
        .peekable();

    // Above the data stand the header and titles, and nothing in them begins with a digit.
    let mut layout = None;
    let mut title = None;
    while let Some((line, text)) = lines.next_if(|(_, text)| layout.is_none() && !is_data(text)) {
        layout = RowLayout::from_header(text);
        title = layout.is_none().then_some(line);
    }
    // With no header below it, what looks like a title may be a damaged beat.
    warnings.extend(title.map(TraceWarning::Title));
    let mut layout = layout.unwrap_or_default();
    let mut rows = Vec::new();
    for (line, text) in lines {
        let (sequence, time) = layout.read(text).map_err(|error| error.at(line))?;
        rows.push(RawBeat { line, sequence, time });
    }
    Ok((rows, layout.unit))
}

fn is_comment(line: &str) -> bool {
    line.starts_with('#') && !FAILED_CELLS.iter().any(|cell| line.starts_with(cell))
}

fn is_data(line: &str) -> bool {
    clean(line).trim_start_matches(['-', '+', '.']).starts_with(|c: char| c.is_ascii_digit())
}

/// Where things stand in a row. By default it is a time and nothing else.
#[derive(Clone, Copy, Debug, Default)]
struct RowLayout {
    /// Given if there is more than one column.
    separator: Option<char>,
    columns: usize,
    time: usize,
    sequence: Option<usize>,
    unit: Option<Unit>,
    /// Whether the times are dates, as the first row decides.
    dated: Option<bool>,
}

impl RowLayout {
    fn from_header(line: &str) -> Option<Self> {
        let separator = SEPARATORS.into_iter().find(|&separator| line.trim().contains(separator));
        let several = separator.and_then(|_| Self::from_names(line, separator));
        // Spaces also stand in titles, so beside them every word must be a column that we know.
        let several = several.filter(|layout| {
            separator != Some(' ') || (layout.columns == 2 && layout.sequence.is_some())
        });
        several.or_else(|| Self::from_names(line, None))
    }

    fn from_names(line: &str, separator: Option<char>) -> Option<Self> {
        let names: Vec<_> = fields(line, separator).map(str::to_lowercase).collect();
        let (time, unit) = TIME_NAMES.iter().find_map(|stem| {
            names.iter().enumerate().find_map(|(index, name)| {
                let suffix = name.strip_prefix(stem)?.trim_matches(['_', '-', ' ', '(', ')']);
                let unit = Unit::named(suffix);
                (suffix.is_empty() || unit.is_some()).then_some((index, unit))
            })
        })?;
        let sequence = names.iter().position(|name| SEQUENCE_NAMES.contains(&&**name));
        Some(Self { separator, columns: names.len(), time, sequence, unit, dated: None })
    }

    fn read(&mut self, line: &str) -> Result<(u64, f64), LineError> {
        let mut found = 0;
        let mut sequence = "0";
        let mut time = "";
        for (index, field) in fields(line, self.separator).enumerate() {
            if index == self.time {
                time = field;
            } else if Some(index) == self.sequence {
                sequence = field;
            }
            // A separator at the end of a row adds no field.
            if !field.is_empty() || index < self.columns {
                found = index + 1;
            }
        }
        let needed = self.time.max(self.sequence.unwrap_or(0)) + 1;
        if !(needed..=self.columns.max(1)).contains(&found) {
            return Err(LineError::Fields { found, expected: self.columns });
        }
        let number = whole_number(sequence).ok_or_else(|| LineError::Sequence(quote(sequence)))?;
        Ok((number, self.read_time(time)?))
    }

    fn read_time(&mut self, text: &str) -> Result<f64, LineError> {
        if *self.dated.get_or_insert_with(|| time::date(text).is_some()) {
            self.unit = Some(Unit::Seconds);
            return time::date(text).ok_or_else(|| LineError::Time(quote(text)));
        }
        if self.columns == 0 && text.contains(SEPARATORS) && !text.contains(':') {
            return Err(LineError::NoHeader(quote(text)));
        }
        time::number(text, self.unit)
    }
}

/// Reads `12`, or `12.0` and `1.2e1` as numeric tools write it.
fn whole_number(text: &str) -> Option<u64> {
    text.parse().ok().or_else(|| {
        // No count of microseconds has a fraction either, so the same marks are ambiguous.
        let number = time::number(text, Some(Unit::Microseconds)).ok()?;
        (number == f64::from(number as u32)).then_some(number as u64)
    })
}

/// Splits `line` at each `separator` that stands outside quotes.
fn fields(line: &str, separator: Option<char>) -> impl Iterator<Item = &str> {
    let line = if separator.is_some() { line } else { line.trim_end_matches(SEPARATORS) };
    let mut rest = Some(line);
    let parts = iter::from_fn(move || {
        let (field, after) = split_first_field(rest?, separator);
        rest = after;
        Some(field)
    });
    parts.filter(move |part| separator != Some(' ') || !part.is_empty()).map(clean)
}

/// The first field of `line`, and what follows its separator if it has one.
fn split_first_field(line: &str, separator: Option<char>) -> (&str, Option<&str>) {
    let mut quoted = false;
    for (index, c) in line.char_indices() {
        quoted ^= c == '"';
        if !quoted && Some(c) == separator {
            return (&line[..index], Some(&line[index + c.len_utf8()..]));
        }
    }
    (line, None)
}

fn clean(field: &str) -> &str {
    field.trim_matches(|c: char| c == '"' || c.is_whitespace())
}
