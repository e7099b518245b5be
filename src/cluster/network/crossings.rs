//! A watch with custom thresholds gets each member's crossings by the clients that it leads.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures_util::{Stream, stream};
use tokio::{sync::watch, time::sleep};
use tokio_util::task::AbortOnDropHandle;
use tonic::Status;

use super::{
    peer::{Peer, quick_answer},
    peers::Peers,
};
use crate::{
    api::{
        Threshold,
        peer::{WatchCrossingsRequest, WatchCrossingsResponse},
    },
    cluster::{
        message::BATCH,
        proto_conversion::{from_entry, to_entry},
    },
    store::{Excerpt, Journal, Position},
};

const RETRY_PERIOD: Duration = Duration::from_millis(200);

/// The records of `journal` after `resume`, or else from now on.
pub(crate) fn send_crossings(
    journal: Arc<Journal>,
    resume: Option<Position>,
) -> impl Stream<Item = Result<WatchCrossingsResponse, Status>> {
    let start = resume.unwrap_or(journal.head());
    stream::unfold((journal, start, true), async |(journal, position, is_first)| {
        if !is_first {
            journal.wait_past(position).await;
        }
        let skipped = || Excerpt { records: Vec::new(), end: journal.head() };
        let Excerpt { records, end } = journal.read(position, BATCH).unwrap_or_else(skipped);
        let entries = records.iter().map(to_entry).collect();
        let message = WatchCrossingsResponse { entries, resume_token: end.to_string() };
        Some((Ok(message), (journal, end, false)))
    })
}

/// Fills `journal` with every member's crossings of `thresholds`, until it is dropped.
pub(crate) async fn read_crossings(
    mut changes: watch::Receiver<Arc<Peers>>,
    thresholds: Vec<Threshold>,
    journal: Arc<Journal>,
) {
    let request = WatchCrossingsRequest { resume_token: String::new(), thresholds };
    let mut tasks = BTreeMap::new();
    loop {
        let peers = changes.borrow_and_update().clone();
        tasks.retain(|&(id, boot), _| {
            peers.by_id.get(&id).is_some_and(|peer| peer.member.boot == boot)
        });
        for peer in peers.by_id.values() {
            let copying = copy_crossings(peer.clone(), request.clone(), journal.clone());
            let task = tasks.entry((peer.member.id, peer.member.boot));
            task.or_insert_with(|| AbortOnDropHandle::new(tokio::spawn(copying)));
        }
        if changes.changed().await.is_err() {
            return;
        }
    }
}

/// It resumes whenever the watch breaks.
async fn copy_crossings(
    peer: Arc<Peer>,
    mut request: WatchCrossingsRequest,
    journal: Arc<Journal>,
) {
    loop {
        if let Some(mut watch) = quick_answer(peer.client().watch_crossings(request.clone())).await
        {
            while let Ok(Some(message)) = watch.message().await {
                request.resume_token = message.resume_token;
                for (_, time, event) in message.entries.into_iter().filter_map(from_entry) {
                    journal.append(time, event, None);
                }
                tokio::task::yield_now().await;
            }
        }
        sleep(RETRY_PERIOD).await;
    }
}
