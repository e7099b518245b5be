//! Aligned columns for a terminal. Every cell is escaped, so any text may go in.

use std::{
    fmt,
    io::{self, IsTerminal},
};

use unicode_width::UnicodeWidthStr;

use super::format::wants_colour;
use crate::text::printable;

#[derive(Clone, Copy, Debug)]
pub(super) enum Colour {
    Red = 31,
    Yellow = 33,
}

#[derive(Debug, Default)]
pub(super) struct Table {
    rows: Vec<(Vec<String>, Option<Colour>)>,
    /// The columns, by index, that hold numbers.
    right_aligned: &'static [usize],
}

impl Table {
    pub(super) fn new(header: &[&str], right_aligned: &'static [usize]) -> Self {
        let mut table = Self { rows: Vec::new(), right_aligned };
        table.row(header);
        table
    }

    pub(super) fn row(&mut self, cells: &[impl AsRef<str>]) {
        self.coloured_row(cells, None);
    }

    /// The colour shows only if standard output is a terminal.
    pub(super) fn coloured_row(&mut self, cells: &[impl AsRef<str>], colour: Option<Colour>) {
        let cells = cells.iter().map(|cell| printable(cell.as_ref()).into_owned());
        self.rows.push((cells.collect(), colour));
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut widths = Vec::new();
        for (cells, _) in &self.rows {
            widths.resize(widths.len().max(cells.len()), 0);
            for (width, cell) in widths.iter_mut().zip(cells) {
                *width = cell.width().max(*width);
            }
        }
        let coloured = wants_colour(io::stdout().is_terminal());
        for (cells, colour) in &self.rows {
            let mut line = String::new();
            for (column, cell) in cells.iter().enumerate() {
                let padding = " ".repeat(widths[column] - cell.width());
                if self.right_aligned.contains(&column) {
                    line.extend([&padding, cell, "  "]);
                } else {
                    line.extend([cell, &padding, "  "]);
                }
            }
            match colour.filter(|_| coloured) {
                Some(colour) => writeln!(f, "\x1b[{}m{}\x1b[0m", colour as u8, line.trim_end())?,
                None => writeln!(f, "{}", line.trim_end())?,
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_line_up_in_any_script() {
        let mut table = Table::new(&["ID", "PHI"], &[1]);
        table.row(&["支払い", "1"]);
        table.row(&["a\tb", "10.5"]);
        assert_eq!(table.to_string(), "ID       PHI\n支払い     1\na\\tb    10.5\n");
    }
}
