//! Whether this monitor may be a member beside those that gossip finds.

use std::{collections::BTreeSet, net::SocketAddr, time::Duration};

use tokio::time::sleep;

use super::{
    gossip::{Gossip, GossipError},
    keys::Keys,
    peer::identify,
};
use crate::{cluster::member::Member, store::StoreError};

const PERIOD: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
pub(crate) enum JoinError {
    #[error(transparent)]
    Gossip(#[from] GossipError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(
        "the member at {0} has this monitor's identity, so one data folder is a copy of the other: \
         start this monitor with an empty --data-dir, and the others will give it their data"
    )]
    SameIdentity(SocketAddr),
    #[error(
        "the member at {0} runs a release that cannot be in one cluster with this one: stop every \
         member, and then start them all on the new release. Their flags, config and data carry over"
    )]
    OtherProtocol(SocketAddr),
}

/// Call it before the store is changed, so that the release that wrote it can still open it. A
/// monitor that `was_member` on this protocol is not kept out by one that has stayed on another.
pub(super) async fn check(gossip: &Gossip, keys: &Keys, was_member: bool) -> Result<(), JoinError> {
    let has_company = gossip.members().await.len() > 1;
    if let Some(&address) = gossip.strangers().await.first().filter(|_| !was_member && !has_company)
    {
        return Err(JoinError::OtherProtocol(address));
    }
    check_identity(gossip, keys, &mut BTreeSet::new()).await
}

/// Goes on checking, since members may start at once or be cut off from each other. It returns only
/// if this monitor must stop.
pub(super) async fn keep_checking(gossip: &Gossip, keys: &Keys) -> JoinError {
    let mut reported = BTreeSet::new();
    loop {
        sleep(PERIOD).await;
        for address in gossip.strangers().await {
            if reported.insert(address) {
                let error = JoinError::OtherProtocol(address).to_string();
                tracing::error!(error, "a monitor is left out of the cluster");
            }
        }
        if let Err(error) = check_identity(gossip, keys, &mut reported).await {
            return error;
        }
    }
}

/// Of two live runs with one id, the one that started first stays. Gossip may also still have this
/// monitor's own last run, which does not answer.
async fn check_identity(
    gossip: &Gossip,
    keys: &Keys,
    reported: &mut BTreeSet<SocketAddr>,
) -> Result<(), JoinError> {
    let own = gossip.own();
    let is_twin = |member: &Member| member.id == own.id && member.gossip != own.gossip;
    for twin in gossip.members().await.into_iter().filter(is_twin) {
        if identify(twin.grpc, keys).await != Some((twin.id, twin.boot)) {
            continue;
        }
        if (twin.boot, twin.gossip) < (own.boot, own.gossip) {
            return Err(JoinError::SameIdentity(twin.gossip));
        }
        if reported.insert(twin.gossip) {
            tracing::error!(member = %twin.gossip, "a monitor with a copy of this one's data folder is refused");
        }
    }
    Ok(())
}
