//! Passes a beat from the member that it came to on to the client's observers.

use std::sync::Arc;

use crate::{
    client::Outgoing,
    cluster::{membership::MemberId, view::View},
    monitor::ClientId,
};

/// Where one client's beat must go.
pub(crate) struct BeatRoute {
    view: Arc<View>,
    observers: Vec<MemberId>,
}

impl BeatRoute {
    pub(crate) fn new(view: Arc<View>, client: &ClientId) -> Self {
        Self { observers: view.placement.observers(client), view }
    }

    /// Whether this monitor is one of the observers.
    pub(crate) fn is_local(&self) -> bool {
        self.observers.contains(&self.view.own_id)
    }

    /// Queues the beat for the other observers, if there are any. Only the verdict of the first of
    /// them comes back.
    pub(crate) fn forward(&self, beat: impl FnOnce() -> Outgoing) {
        let others = self.observers.iter().filter(|&&member| member != self.view.own_id);
        let mut peers = others.filter_map(|member| self.view.peers.get(member));
        let Some(first) = peers.next() else { return };
        let outgoing = beat();
        for peer in peers {
            peer.uplink.push(Outgoing {
                beat: outgoing.beat.clone(),
                verdict_slot: None,
                ..outgoing
            });
        }
        first.uplink.push(outgoing);
    }
}
