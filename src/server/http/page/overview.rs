//! `/page/overview?q=WORDS&level=NAME`: the fleet at a glance.

use std::sync::Arc;

use axum::{
    extract::{Query, State},
    response::Response,
};
use futures_util::future::join_all;
use serde::Serialize;

use super::{
    StatusPage,
    answer_cache::AnswerCache,
    banners::Banners,
    json::json,
    local::Question,
    member_list::{MemberRow, members},
    search::Search,
    tally::Tally,
};

#[derive(Serialize)]
struct Overview<'a> {
    #[serde(flatten)]
    banners: Banners,
    #[serde(flatten)]
    tally: &'a Tally,
    members: Vec<MemberRow>,
}

/// The plain view has a cache of its own, so that it never waits behind searches.
#[derive(Clone, Default)]
pub(super) struct Caches {
    plain: Arc<AnswerCache<Search, Tally>>,
    searched: Arc<AnswerCache<Search, Tally>>,
}

pub(super) async fn answer(
    State((page, caches)): State<(Arc<StatusPage>, Caches)>,
    Query(search): Query<Search>,
) -> Response {
    let cache = if search == Search::default() { caches.plain } else { caches.searched };
    let tally = cache.get(search.clone(), tally(page.clone(), search)).await;
    json(&Overview { banners: Banners::of(&page), tally: &tally, members: members(&page) })
}

/// In a cluster, that of all the members that answer.
async fn tally(page: Arc<StatusPage>, search: Search) -> Tally {
    let peers = page.peers();
    let question = Question::Tally(search.clone());
    let mut asking = Vec::new();
    for peer in peers.iter().flat_map(|peers| peers.others()) {
        asking.push(peer.ask_page(&question));
    }
    let (mut tally, theirs) = tokio::join!(page.local.tally(search), join_all(asking));
    for other in theirs.into_iter().flatten() {
        tally.merge(other);
    }
    for row in &mut tally.rows {
        row.silenced = page.local.actions.is_silenced(&row.id, &row.labels);
    }
    tally
}
