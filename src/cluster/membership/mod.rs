//! Which members can be reached, and whether this one is ready to lead.
//!
//! Gossip only finds the members, and says when one is dead. Whether one can lead is decided by its
//! link: the statuses that go both ways over the same port as its other work.

mod current_period;
mod link;
mod member_table;
mod role;
mod state;
#[cfg(test)]
mod tests;

pub(super) use current_period::CurrentPeriod;
pub(super) use role::Progress;
pub(super) use state::{LEASE, Membership};
