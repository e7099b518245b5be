//! One table of clients: who is being watched, at what level, and when that will next change.
//!
//! Nothing here has a clock, a socket or a task. [`ClientTable`] takes beats and the time, and gives
//! out [`ClientEvent`]s and the moment at which it next needs to be called.

mod beat;
mod client;
mod clues;
mod crash_loop;
mod event;
mod evidence;
mod failure;
mod gap;
mod id;
mod labels;
mod last_beat;
mod leadership;
mod level;
mod level_state;
mod link;
mod moment;
mod other_streams;
mod ownership;
mod policy;
mod saved;
mod slots;
mod source;
mod statistics;
mod table;
#[cfg(test)]
mod tests;
mod threshold_set;
mod verdict;

pub(crate) use beat::{Ack, Beat, Cut, Pace};
pub(crate) use client::Client;
pub(crate) use clues::Clues;
pub(crate) use crash_loop::CrashLoop;
pub(crate) use event::{Change, ClientEvent, HistoryEntry, ThresholdSetId, Transition};
pub(crate) use failure::{FailureReport, Reason};
pub(crate) use id::{ClientId, InstanceId};
pub(crate) use labels::Labels;
pub(crate) use leadership::{Assignment, Assignments};
pub(crate) use level::{FORGOTTEN, Ladder, LadderError, Level, LevelName};
pub(crate) use link::{Link, StreamId};
pub(crate) use moment::{Moment, Now, Time, from_unix_micros, micros, unix_micros};
pub(crate) use ownership::Conflict;
pub(crate) use policy::{Policy, Retention, Rules, Trust};
pub(crate) use saved::{Allowance, Restart, SavedClient};
pub(crate) use source::ClientSource;
pub(crate) use statistics::{Arrivals, HIGHEST_PHI, Statistics};
pub(crate) use table::ClientTable;
pub(crate) use verdict::Verdict;
