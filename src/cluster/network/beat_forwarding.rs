//! Passes a beat from the member that it came to on to the client's observers.

use std::sync::Arc;

use super::peers::Peers;
use crate::{client::Outgoing, cluster::member::MemberId, monitor::ClientId};

/// Where one client's beat must go.
pub(crate) struct BeatRoute {
    peers: Arc<Peers>,
    observers: Vec<MemberId>,
}

impl BeatRoute {
    pub(crate) fn new(peers: Arc<Peers>, client: &ClientId) -> Self {
        Self { observers: peers.view.observers(client), peers }
    }

    /// Whether this monitor is one of the observers.
    pub(crate) fn is_local(&self) -> bool {
        self.observers.contains(&self.peers.view.own.id)
    }

    /// Queues the beat for the other observers, if there are any. Only the verdict of the first of
    /// them comes back.
    pub(crate) fn forward(&self, beat: impl FnOnce() -> Outgoing) {
        let others = self.observers.iter().filter(|&&member| member != self.peers.view.own.id);
        let mut peers = others.filter_map(|member| self.peers.by_id.get(member));
        let Some(first) = peers.next() else { return };
        let outgoing = beat();
        for peer in peers {
            peer.uplink.push(Outgoing { verdict_slot: None, ..outgoing.clone() });
        }
        first.uplink.push(outgoing);
    }
}
