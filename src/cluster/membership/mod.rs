//! Which members are alive, which are lost, and whether this one can reach enough of them.

mod gossip;
mod member_table;
mod rejoin;

pub(super) use gossip::Gossip;
pub(crate) use gossip::GossipError;
pub(crate) use member_table::MemberId;
pub(super) use member_table::{KnownMembers, Member, MemberTable, Quorum};
pub(super) use rejoin::Rejoiner;
