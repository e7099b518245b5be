//! Puts a query to other members.

use futures_util::future::join_all;
use tonic::Status;

use super::{
    merge_answers::{merge_pages, merge_views},
    peer::{Peer, quick_answer},
    peers::Peers,
};
use crate::{
    api::{
        GetSuspicionRequest, GetSuspicionResponse, ListSuspicionsRequest, ListSuspicionsResponse,
        ObserverView, Suspicion,
        peer::{GetOwnSuspicionRequest, ListOwnSuspicionsRequest},
    },
    cluster::member::MemberId,
    monitor::ClientId,
};

/// A page of the whole cluster's clients.
pub(crate) struct MergedPage {
    pub(crate) suspicions: Vec<Suspicion>,
    pub(crate) has_more: bool,
    pub(crate) in_doubt: bool,
    pub(crate) partial: bool,
}

/// Adds to this monitor's `own` answer what the observers of the client `id` say.
pub(crate) async fn ask_observers(
    peers: &Peers,
    id: &ClientId,
    request: &GetSuspicionRequest,
    own: GetSuspicionResponse,
) -> Result<GetSuspicionResponse, Status> {
    let view = &peers.view;
    let ask = async |peer: &Peer| {
        let answer = match peer.member.id {
            member if member == view.own.id => Some(own.suspicion.clone()),
            _ if !peers.is_reachable(peer) => None,
            _ => {
                let request = GetOwnSuspicionRequest { request: Some(request.clone()) };
                quick_answer(peer.client().get_own_suspicion(request))
                    .await
                    .map(|answer| answer.suspicion)
            }
        };
        ObserverView {
            member: peer.name(),
            answered: answer.is_some(),
            suspicion: answer.flatten(),
        }
    };
    let mut asking = Vec::new();
    for peer in peers.observers(id) {
        asking.push(ask(peer));
    }
    let views = join_all(asking).await;
    // This monitor may still hold a client that it has yet to hand over.
    let known: Vec<_> = views.iter().flat_map(|one| &one.suspicion).chain(&own.suspicion).collect();
    let suspicion = merge_views(&known, !request.thresholds.is_empty());
    if suspicion.is_none() && (view.is_isolated() || views.iter().all(|one| !one.answered)) {
        return Err(Status::unavailable("the client's observers cannot be reached: retry"));
    }
    Ok(GetSuspicionResponse {
        suspicion,
        partial: view.is_isolated() || views.iter().any(|one| !one.answered),
        views: if request.include_views { views } else { Vec::new() },
        ..own
    })
}

/// Up to `size` verdicts from all members. `own_page` gives this monitor's share, and that of the
/// absent members which falls to it.
pub(crate) async fn list_everywhere<F: Future<Output = Result<ListSuspicionsResponse, Status>>>(
    peers: &Peers,
    request: &ListSuspicionsRequest,
    size: usize,
    own_page: impl Fn(Vec<MemberId>) -> F,
) -> Result<MergedPage, Status> {
    let view = &peers.view;
    let unreachable = peers.others().filter(|peer| !peers.is_reachable(peer));
    let mut absent: Vec<_> = unreachable.map(|peer| peer.member.id).collect();
    let mut partial = view.is_isolated() || !absent.is_empty();
    // A member that is catching up may not have its share yet.
    let leads = &view.roles.leads;
    if leads.iter().any(|lead| !absent.contains(lead)) {
        absent.extend(peers.by_id.keys().filter(|member| !leads.contains(member)));
    }
    // If a member fails to answer, the others are asked again, and stand in for it.
    let pages: Vec<_> = loop {
        let present: Vec<_> =
            peers.others().filter(|peer| !absent.contains(&peer.member.id)).collect();
        let ask = async |peer: &Peer| {
            let request =
                ListOwnSuspicionsRequest { request: Some(request.clone()), absent: absent.clone() };
            peer.slow_answer(peer.client().list_own_suspicions(request)).await?.page
        };
        let mut asking = Vec::new();
        for peer in &present {
            asking.push(ask(peer));
        }
        let (own, theirs) = tokio::join!(own_page(absent.clone()), join_all(asking));
        let own = own?;
        if theirs.iter().all(Option::is_some) {
            break theirs.into_iter().flatten().chain([own]).collect();
        }
        let failed = present.iter().zip(&theirs).filter(|(_, page)| page.is_none());
        absent.extend(failed.map(|(peer, _)| peer.member.id));
        partial = true;
    };
    let in_doubt = pages.iter().any(|page| page.in_doubt);
    let pages = pages.into_iter().map(|page| (page.suspicions, !page.next_page_token.is_empty()));
    let (suspicions, has_more) = merge_pages(pages.collect(), size);
    Ok(MergedPage { suspicions, has_more, in_doubt, partial })
}
