//! A view, with the connections to the members in it.

use std::{collections::BTreeMap, sync::Arc};

use super::{keys::Keys, peer::Peer};
use crate::{
    api::peer::Envelope,
    cluster::{member::MemberId, view::View},
    monitor::ClientId,
};

#[derive(Debug)]
pub(crate) struct Peers {
    pub(crate) view: Arc<View>,
    /// Every member that is alive. This monitor is among them, for calls that go to all.
    pub(super) by_id: BTreeMap<MemberId, Arc<Peer>>,
}

impl Peers {
    /// It keeps those of the `old` connections that are to the same runs.
    pub(super) fn new(view: Arc<View>, old: Option<&Self>, keys: &Keys) -> Self {
        let members = view.others.values().map(|other| other.member).chain([view.own]);
        let mut by_id = BTreeMap::new();
        for member in members {
            let kept =
                old.and_then(|old| old.by_id.get(&member.id)).filter(|peer| peer.member == member);
            let peer =
                kept.cloned().or_else(|| Peer::dial(member, view.own.id, keys).map(Arc::new));
            by_id.extend(peer.map(|peer| (member.id, peer)));
        }
        Self { view, by_id }
    }

    pub(super) fn send(&self, envelopes: Vec<Envelope>) {
        for envelope in envelopes {
            if let Some(peer) = self.by_id.get(&envelope.recipient) {
                peer.send(envelope);
            }
        }
    }

    pub(crate) fn others(&self) -> impl Iterator<Item = &Arc<Peer>> {
        self.by_id.values().filter(|peer| peer.member.id != self.view.own.id)
    }

    /// The observers of `client`, the lead first.
    pub(super) fn observers(
        &self,
        client: &ClientId,
    ) -> impl Iterator<Item = &Arc<Peer>> + use<'_> {
        let lead = self.view.lead_of(client);
        let mut observers = self.view.observers(client);
        observers.sort_by_key(|&member| Some(member) != lead);
        observers.into_iter().filter_map(|member| self.by_id.get(&member))
    }

    /// The observers of `client` that come before this monitor.
    pub(crate) fn observers_ahead(&self, client: &ClientId) -> Vec<&Arc<Peer>> {
        self.observers(client).take_while(|peer| peer.member.id != self.view.own.id).collect()
    }

    /// Whether a call to `peer` is worth making.
    pub(super) fn is_reachable(&self, peer: &Peer) -> bool {
        self.view.is_reachable(peer.member.id) && peer.is_reachable()
    }
}
