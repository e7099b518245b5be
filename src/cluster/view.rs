//! The cluster as this monitor sees it at one moment.

use std::{collections::BTreeMap, net::SocketAddr, sync::Arc};

use tokio::sync::watch;

use super::{
    membership::{Member, MemberId, Quorum},
    peer::Peer,
    placement::Placement,
};
use crate::monitor::{Assignment, Assignments, ClientId};

/// The present view, and word of each new one.
pub(super) type Views = watch::Receiver<Arc<View>>;

#[derive(Debug)]
pub(crate) struct View {
    pub(super) own_id: MemberId,
    pub(super) placement: Placement,
    /// Every member that is alive. This monitor is among them, for calls that go to all.
    pub(super) peers: BTreeMap<MemberId, Arc<Peer>>,
    /// The members that were lost lately.
    pub(super) lost: Vec<Member>,
    /// The gossip addresses of all that were ever lost.
    pub(super) lost_addresses: Vec<SocketAddr>,
    pub(super) quorum: Quorum,
}

impl View {
    /// Before any other member is known.
    pub(super) fn alone(own_id: MemberId) -> Self {
        Self {
            own_id,
            placement: Placement::new(vec![own_id], 1),
            peers: BTreeMap::new(),
            lost: Vec::new(),
            lost_addresses: Vec::new(),
            quorum: Quorum::Shedding,
        }
    }

    pub(crate) fn others(&self) -> impl Iterator<Item = &Arc<Peer>> {
        self.peers.values().filter(|peer| peer.member.id != self.own_id)
    }

    /// The observers of `client`, the lead first.
    pub(super) fn observers(
        &self,
        client: &ClientId,
    ) -> impl Iterator<Item = &Arc<Peer>> + use<'_> {
        self.placement.observers(client).into_iter().filter_map(|id| self.peers.get(&id))
    }

    /// The observers of `client`, other than this monitor.
    pub(super) fn other_observers(
        &self,
        client: &ClientId,
    ) -> impl Iterator<Item = &Arc<Peer>> + use<'_> {
        self.observers(client).filter(|peer| peer.member.id != self.own_id)
    }

    /// The observers of `client` that come before this monitor.
    pub(crate) fn observers_ahead(&self, client: &ClientId) -> Vec<&Arc<Peer>> {
        self.observers(client).take_while(|peer| peer.member.id != self.own_id).collect()
    }

    /// Whether this monitor comes first for `client`, leaving out the `absent` members.
    pub(crate) fn is_first(&self, client: &ClientId, absent: &[MemberId]) -> bool {
        self.placement.first(client, |member| !absent.contains(&member)) == Some(self.own_id)
    }

    pub(crate) fn is_isolated(&self) -> bool {
        self.quorum != Quorum::Held
    }

    /// Whether the connections show this monitor to be cut off, though its quorum is yet to say so.
    pub(super) fn may_be_isolated(&self) -> bool {
        let unreachable = self.others().filter(|peer| !peer.is_reachable()).count();
        2 * unreachable > self.peers.len() && self.quorum != Quorum::Isolated
    }

    /// Whether news of some clients may not be getting here.
    pub(crate) fn is_partial(&self) -> bool {
        self.is_isolated() || self.others().any(|peer| !peer.is_reachable())
    }

    /// Whether `member` is in both views, with no restart between them.
    pub(super) fn shares(&self, other: &Self, member: MemberId) -> bool {
        let both = self.peers.get(&member).zip(other.peers.get(&member));
        both.is_some_and(|(here, there)| Arc::ptr_eq(here, there))
    }
}

impl Assignments for View {
    fn assignment(&self, id: &ClientId) -> Assignment {
        match self.quorum {
            _ if !self.is_first(id, &[]) => Assignment::Follow,
            Quorum::Held => Assignment::Lead,
            Quorum::Shedding => Assignment::Follow,
            Quorum::Isolated => Assignment::LeadIfHeard,
        }
    }
}
