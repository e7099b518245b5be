//! Places in a journal, which serve as the ids of transitions and as tokens.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

/// A place in one journal: that of a record, and of a reader that has read up to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Position {
    pub(crate) journal: u64,
    pub(crate) sequence: u64,
}

impl Position {
    pub(super) fn next(self) -> Self {
        Self { sequence: self.sequence + 1, ..self }
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}-{}", self.journal, self.sequence)
    }
}

impl FromStr for Position {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (journal, sequence) = text.split_once('-').unwrap_or_default();
        Ok(Self { journal: u64::from_str_radix(journal, 16)?, sequence: sequence.parse()? })
    }
}
