//! Answers a query for the whole cluster, from the answers of the members that it concerns.

mod fan_out;
mod merge_answers;

pub(crate) use fan_out::{ask_observers, list_everywhere};
