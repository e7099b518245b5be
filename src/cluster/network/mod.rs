//! The sockets and the tasks: gossip, the connections to the other members, and queries over those.
//!
//! Gossip is SWIM with Lifeguard, from the `memberlist` crate. Everything else between monitors is
//! gRPC, under TLS that the cluster's key alone authenticates.

mod admission;
mod beat_forwarding;
mod cluster;
mod crossings;
mod fan_out;
mod gossip;
mod keys;
mod merge_answers;
mod peer;
mod peers;
mod rejoin;

pub(crate) use admission::JoinError;
pub(crate) use beat_forwarding::BeatRoute;
pub(crate) use cluster::Cluster;
pub(crate) use crossings::{read_crossings, send_crossings};
pub(crate) use fan_out::{ask_observers, list_everywhere};
pub(crate) use keys::SERVER_NAME;
pub(crate) use peers::Peers;
pub(crate) use rejoin::Rejoiner;
