//! Gives every member every record and the whole history.
//!
//! A *record* is an incident, a silence or a removal. Two copies of one can always be merged, in any
//! order and any number of times, so it does not matter by which way a copy comes. The history is a
//! set of entries that never change, and merges by union.
//!
//! A member sends its own changes to all others at once. What is missed is repaired by comparing the
//! sets with negentropy, which fetches from any member whatever it has, whoever made it.

mod bookmark;
mod change_log;
mod comparison;
mod history;
mod intake;
mod record;
mod record_table;
mod register;
mod replicator;
mod session;
#[cfg(test)]
mod tests;

pub(super) use bookmark::Bookmark;
pub(super) use intake::Intake;
pub(super) use record::Record;
pub(super) use record_table::RecordTable;
pub(crate) use record_table::leave_for_good;
pub(super) use replicator::{Barrier, Replicator};
