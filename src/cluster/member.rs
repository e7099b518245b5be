//! One run of one monitor of the cluster.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::store::Document;

/// The id of a monitor's journal, which stays with its store.
pub(crate) type MemberId = u64;

/// Its fields are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Member {
    pub(crate) id: MemberId,
    /// Rises with each start.
    pub(crate) boot: u64,
    pub(crate) gossip: SocketAddr,
    pub(crate) grpc: SocketAddr,
}

/// The other members, so that a restarted monitor knows whom to look for and when it is alone.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct KnownMembers(pub(super) Vec<Member>);

impl Document for KnownMembers {
    const KIND: &str = "members";
}
