//! When a member loses a relay, has the other observers give that relay's clients a grace too.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures_util::future::join_all;

use crate::{
    api::peer::ExcuseRequest,
    cluster::{membership::MemberId, peer::quick_answer, view::View},
    monitor::{ClientId, micros},
};

/// Ids in one call.
const BATCH: usize = 10_000;

pub(crate) async fn grant_grace_elsewhere(
    view: Arc<View>,
    clients: Vec<ClientId>,
    grace: Duration,
) {
    let mut by_member: BTreeMap<MemberId, Vec<String>> = BTreeMap::new();
    for id in &clients {
        for peer in view.other_observers(id) {
            by_member.entry(peer.member.id).or_default().push(id.as_str().to_owned());
        }
    }
    let send = async |(member, ids): (MemberId, Vec<String>)| {
        for batch in ids.chunks(BATCH) {
            let request = ExcuseRequest { client_ids: batch.to_vec(), grace: micros(grace) };
            quick_answer(view.peers[&member].client().excuse(request)).await?;
        }
        Some(())
    };
    join_all(by_member.into_iter().map(send)).await;
}
