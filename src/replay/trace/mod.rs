//! Traces of arrivals, and the formats in which they come.

mod arrivals;
mod error;
mod ping;
mod raw_beat;
mod table;
#[cfg(test)]
mod tests;
mod time;
mod warning;

pub(crate) use arrivals::{Gap, Trace};
pub(crate) use time::{TimeHints, Unit};
