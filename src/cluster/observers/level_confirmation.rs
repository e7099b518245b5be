//! Before the lead raises a client's level, it asks the other observers whether they have heard
//! more, as SWIM's indirect ping does.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::Duration,
};

use futures_util::future::join_all;
use tokio::{
    task::JoinSet,
    time::{Instant, sleep},
};

use super::handoff::BATCH;
use crate::{
    api::peer::InquireRequest,
    cluster::{
        membership::MemberId,
        peer::quick_answer,
        proto_conversion::from_state,
        view::{View, Views},
    },
    fleet::Fleet,
    monitor::ClientId,
};

/// Lets clients that fall due together share their calls.
const GATHER: Duration = Duration::from_millis(5);

const RETRY_PERIOD: Duration = Duration::from_millis(100);

/// An observer that seems reachable and yet does not answer is waited for this long.
const MAX_WAIT: Duration = Duration::from_secs(4);

/// How many batches may be under way. Further clients wait their turn.
const MAX_BATCHES: usize = 64;

/// Whether each member that was asked has answered.
type Answered = HashMap<MemberId, bool>;

pub(crate) async fn confirm_levels(fleet: Arc<Fleet>, views: Views) {
    let mut batches = JoinSet::new();
    loop {
        let unconfirmed = Vec::from_iter(fleet.confirmations().next_unconfirmed().await);
        for batch in unconfirmed.chunks(BATCH) {
            while batches.try_join_next().is_some() {}
            if batches.len() >= MAX_BATCHES {
                batches.join_next().await;
            }
            batches.spawn(confirm_batch(fleet.clone(), views.clone(), batch.to_vec()));
        }
        sleep(GATHER).await;
    }
}

/// Returns once each of `clients` may enter the levels that were due.
async fn confirm_batch(fleet: Arc<Fleet>, views: Views, mut clients: Vec<ClientId>) {
    let began = Instant::now();
    loop {
        let view = views.borrow().clone();
        let asked = fleet.now().counted;
        let answered = ask_observers(&fleet, &view, &clients).await;

        // An observer that has just gone quiet may be the first sign that this monitor is the one
        // that is cut off. The wait gives the view time to say so.
        let is_overdue = began.elapsed() >= MAX_WAIT;
        let may_be_isolated = views.borrow().may_be_isolated();
        let is_confirmed = |id: &mut ClientId| {
            is_overdue || (!may_be_isolated && has_all_answers(&view, id, &answered))
        };
        for id in clients.extract_if(.., is_confirmed) {
            fleet.update(&id, |table| table.confirm(fleet.now().counted, &id, asked));
        }
        if clients.is_empty() {
            return;
        }
        sleep(RETRY_PERIOD).await;
    }
}

/// Merges what the observers that can be reached know of `clients`.
async fn ask_observers(fleet: &Fleet, view: &View, clients: &[ClientId]) -> Answered {
    let mut by_member: BTreeMap<MemberId, Vec<String>> = BTreeMap::new();
    for id in clients {
        for peer in view.other_observers(id).filter(|peer| peer.is_reachable()) {
            by_member.entry(peer.member.id).or_default().push(id.as_str().to_owned());
        }
    }
    let ask = async |(member, client_ids)| {
        let request = InquireRequest { client_ids };
        let Some(answer) = quick_answer(view.peers[&member].client().inquire(request)).await else {
            return (member, false);
        };
        for saved in answer.states.into_iter().filter_map(from_state) {
            fleet.update(&saved.id.clone(), |table| {
                // One that was forgotten meanwhile must not come back.
                if table.get(&saved.id).is_some() {
                    table.merge(fleet.now(), saved);
                }
            });
        }
        (member, true)
    };
    join_all(by_member.into_iter().map(ask)).await.into_iter().collect()
}

/// Whether all of a client's other observers that were asked have answered, and some were asked.
fn has_all_answers(view: &View, id: &ClientId, answered: &Answered) -> bool {
    let others: Vec<_> =
        view.other_observers(id).map(|peer| answered.get(&peer.member.id)).collect();
    others.is_empty() || (others.contains(&Some(&true)) && !others.contains(&Some(&false)))
}
