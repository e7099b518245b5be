//! Reads the other members' feeds, so that this monitor's journal is the whole cluster's.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;

use super::StandbyNotices;
use crate::{
    actions::Actions,
    api::{
        Threshold,
        peer::{FollowRequest, FollowResponse},
    },
    cluster::{
        membership::MemberId,
        peer::{Peer, quick_answer},
        proto_conversion::from_record,
        view::Views,
    },
    fleet::Fleet,
    store::{Document, Edits, Journal, Position, Store, StoreError},
};

const RETRY_PERIOD: Duration = Duration::from_millis(200);

/// Added to a member's backlog, for the time between its making a notice and this monitor's copy.
const BACKLOG_MARGIN: Duration = Duration::from_secs(1);

/// How far one member's feed has been read.
#[derive(Serialize, Deserialize)]
struct FeedCursor {
    member: MemberId,
    sequence: u64,
}

impl Document for FeedCursor {
    const KIND: &str = "followed";
}

pub(crate) struct FeedReader {
    fleet: Arc<Fleet>,
    actions: Arc<Actions>,
    standby: Arc<StandbyNotices>,
    store: Arc<Store>,
    cursors: Mutex<HashMap<MemberId, u64>>,
}

impl FeedReader {
    /// Goes on from where the store says that each feed was left. It blocks.
    pub(crate) fn load(
        fleet: Arc<Fleet>,
        actions: Arc<Actions>,
        standby: Arc<StandbyNotices>,
        store: Arc<Store>,
    ) -> Result<Self, StoreError> {
        let stored = store.documents::<FeedCursor>()?.into_iter();
        let cursors = Mutex::new(stored.map(|cursor| (cursor.member, cursor.sequence)).collect());
        Ok(Self { fleet, actions, standby, store, cursors })
    }

    /// Applies the feed of `peer`, until this future is dropped.
    pub(crate) async fn read(self: Arc<Self>, peer: Arc<Peer>, is_newcomer: bool) {
        let member = peer.member.id;
        // A member that is met for the first time may have announced before it was seen. If it is
        // new to the cluster, its whole run is read.
        let known = self.cursors.lock().get(&member).copied();
        let sequence = known.or(is_newcomer.then_some(peer.member.boot));
        let token = sequence.map(|sequence| Position { journal: member, sequence }.to_string());
        let request = FollowRequest {
            resume_token: token.unwrap_or_default(),
            thresholds: Vec::new(),
            takes_relabels: true,
        };
        read_feed(&peer, request, |message| {
            let Ok(Position { sequence, .. }) = message.resume_token.parse() else { return };
            let is_first = self.cursors.lock().insert(member, sequence).is_none();
            let is_worth_saving = is_first || !message.records.is_empty();
            self.apply(&peer, message);
            if is_worth_saving {
                let mut edits = Edits::default();
                edits.put(format!("{member:016x}"), &FeedCursor { member, sequence });
                self.store.write(edits);
            }
        })
        .await;
    }

    fn apply(&self, peer: &Peer, message: FollowResponse) {
        for silence in message.silences.iter().filter_map(|json| serde_json::from_str(json).ok()) {
            if let Err(error) = self.actions.put_silence(silence) {
                tracing::error!(%error, "a silence from another member was not taken");
            }
        }
        for record in message.records {
            let origin = Position { journal: peer.member.id, sequence: record.sequence };
            if let Some((time, event)) = from_record(record) {
                self.fleet.follow(time, &event, origin);
            }
        }
        let report = message.report.unwrap_or_default();
        for (action, &backlog) in &report.backlogs {
            // A member that leaves with nothing undelivered will make nothing more.
            let margin =
                if report.leaving && backlog == 0 { Duration::ZERO } else { BACKLOG_MARGIN };
            let backlog = Duration::from_micros(backlog).saturating_add(margin);
            self.standby.settle(peer.member.id, action, backlog);
        }
        *peer.report.lock() = report;
    }
}

/// Fills `journal` with every member's crossings of custom `thresholds`, until it is dropped.
pub(crate) async fn read_threshold_feeds(
    mut views: Views,
    thresholds: Vec<Threshold>,
    journal: Arc<Journal>,
) {
    let request = FollowRequest { resume_token: String::new(), thresholds, takes_relabels: true };
    let mut tasks = BTreeMap::new();
    loop {
        let view = views.borrow_and_update().clone();
        tasks.retain(|&(id, boot), _| {
            view.peers.get(&id).is_some_and(|peer| peer.member.boot == boot)
        });
        for peer in view.peers.values() {
            let copying = copy_feed(peer.clone(), request.clone(), journal.clone());
            let task = tasks.entry((peer.member.id, peer.member.boot));
            task.or_insert_with(|| AbortOnDropHandle::new(tokio::spawn(copying)));
        }
        if views.changed().await.is_err() {
            return;
        }
    }
}

async fn copy_feed(peer: Arc<Peer>, request: FollowRequest, journal: Arc<Journal>) {
    read_feed(&peer, request, |message| {
        for (time, event) in message.records.into_iter().filter_map(from_record) {
            journal.append(time, event, None);
        }
    })
    .await;
}

/// Reads a member's feed, and resumes it whenever it breaks.
async fn read_feed(peer: &Peer, mut request: FollowRequest, mut take: impl FnMut(FollowResponse)) {
    loop {
        if let Some(mut feed) = quick_answer(peer.client().follow(request.clone())).await {
            while let Ok(Some(message)) = feed.message().await {
                request.resume_token.clone_from(&message.resume_token);
                take(message);
                tokio::task::yield_now().await;
            }
        }
        sleep(RETRY_PERIOD).await;
    }
}
