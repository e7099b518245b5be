//! Several monitors as one.
//!
//! | Part | Answers |
//! |---|---|
//! | `membership` | Which members are alive? |
//! | `placement` | Which of them observe a client, and which of those leads? |
//! | `view` | Both of those, as of one moment. Every other part works from a view. |
//! | `observers` | How do a client's observers come to hear the same, and agree on its level? |
//! | `replication` | How does every member get the whole history, and cover for another's notices? |
//! | `queries` | How does one member answer for all? |
//!
//! Membership is SWIM with Lifeguard, from the `memberlist` crate. Everything else between
//! monitors is gRPC, under TLS that the cluster's key alone authenticates.

mod cluster_handle;
mod keys;
mod membership;
mod observers;
mod peer;
mod placement;
mod proto_conversion;
mod queries;
mod replication;
mod startup;
mod view;
mod view_updater;

pub(crate) use cluster_handle::Cluster;
pub(crate) use keys::SERVER_NAME;
pub(crate) use membership::{GossipError, MemberId};
pub(crate) use observers::{BeatRoute, HandoffReceiver, grant_grace_elsewhere, states_of};
pub(crate) use queries::{ask_observers, list_everywhere};
pub(crate) use replication::{FeedSender, StandbyNotices, read_threshold_feeds};
pub(crate) use startup::Startup;
pub(crate) use view::View;
