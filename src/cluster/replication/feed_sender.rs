//! The feed that this monitor sends to another member.

use std::{collections::HashSet, sync::Arc, time::Duration};

use futures_util::{Stream, stream};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tonic::Status;

use crate::{
    actions::Actions,
    api::peer::{FollowResponse, Report},
    cluster::{cluster_handle::Cluster, proto_conversion::to_record},
    fleet::Fleet,
    monitor::{Change, micros},
    store::{Excerpt, Journal, Position, Store},
};

const BATCH: usize = 500;
const PERIOD: Duration = Duration::from_millis(250);

/// Opens feeds. Its fields are what a feed tells of.
#[derive(Clone)]
pub(crate) struct FeedSender {
    pub(crate) cluster: Arc<Cluster>,
    pub(crate) fleet: Arc<Fleet>,
    pub(crate) actions: Arc<Actions>,
    pub(crate) store: Arc<Store>,
    /// Cancelled when this monitor begins to stop.
    pub(crate) draining: CancellationToken,
}

impl FeedSender {
    /// The records of `journal` that this monitor announced, after `resume` or else from now on.
    pub(crate) fn open(
        &self,
        journal: Arc<Journal>,
        resume: Option<Position>,
        has_relabels: bool,
    ) -> impl Stream<Item = Result<FollowResponse, Status>> + use<> {
        let position = resume.unwrap_or(journal.head());
        let feed = Feed {
            sender: self.clone(),
            journal,
            position,
            has_relabels,
            silences: HashSet::new(),
        };
        stream::try_unfold(Some(feed), async |feed| {
            let Some(mut feed) = feed else { return Ok(None) };
            let message = feed.next().await?;
            let is_last =
                message.records.is_empty() && message.report.as_ref().is_some_and(|r| r.leaving);
            Ok(Some((message, (!is_last).then_some(feed))))
        })
    }
}

struct Feed {
    sender: FeedSender,
    journal: Arc<Journal>,
    position: Position,
    /// False for a member of a release that would take new labels for a client's joining.
    has_relabels: bool,
    /// The silences that it has carried, and whether each was lifted.
    silences: HashSet<(String, bool)>,
}

impl Feed {
    async fn next(&mut self) -> Result<FollowResponse, Status> {
        let news = timeout(PERIOD, self.journal.wait_past(self.position));
        self.sender.draining.run_until_cancelled(news).await;
        let excerpt = match self.journal.read(self.position, BATCH) {
            None => self.sender.store.read(self.position, BATCH).await?,
            excerpt => excerpt,
        };
        // What is out of reach is made up for by the states that are handed over.
        let Excerpt { records, end } =
            excerpt.unwrap_or(Excerpt { records: Vec::new(), end: self.journal.head() });
        self.position = end;
        let own = records.iter().filter(|record| {
            record.origin.is_none()
                && (self.has_relabels || !matches!(record.event.change, Change::Relabelled { .. }))
        });
        Ok(FollowResponse {
            records: own
                .map(|one| to_record(one.position.sequence, one.time, &one.event))
                .collect(),
            resume_token: end.to_string(),
            report: Some(self.report()),
            silences: self.new_silences(),
        })
    }

    fn report(&self) -> Report {
        let FeedSender { cluster, fleet, actions, draining, .. } = &self.sender;
        let backlogs = actions.backlogs().into_iter();
        Report {
            local_health: cluster.local_health(),
            clients: fleet.size() as u64,
            backlogs: backlogs.map(|(action, backlog)| (action, micros(backlog))).collect(),
            up: cluster.expected_counts(),
            leaving: draining.is_cancelled() && self.position == self.journal.head(),
        }
    }

    fn new_silences(&mut self) -> Vec<String> {
        let all = self.sender.actions.silences();
        let keys = all.iter().map(|silence| (silence.id.clone(), silence.lifted)).collect();
        let sent = std::mem::replace(&mut self.silences, keys);
        let new =
            all.iter().filter(|silence| !sent.contains(&(silence.id.clone(), silence.lifted)));
        new.filter_map(|silence| serde_json::to_string(silence).ok()).collect()
    }
}
