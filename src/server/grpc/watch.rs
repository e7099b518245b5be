//! One watch: a snapshot, then the journal from where the snapshot began.
//!
//! A watch has no queue. It reads the shared journal only as fast as its caller reads it, so a
//! watcher that stops reading costs nobody anything.

use std::{mem::discriminant, sync::Arc, time::Duration};

use futures_util::{Stream, stream};
use tokio::time::{Instant, timeout_at};
use tokio_util::task::AbortOnDropHandle;
use tonic::Status;

use super::{queries::Queries, reply, request};
use crate::{
    api::{
        self, ListSuspicionsRequest, Threshold, WatchSuspicionsRequest, WatchSuspicionsResponse,
    },
    cluster::read_crossings,
    monitor::{Change, Labels, LevelName},
    server::telemetry::Rejection,
    store::{Excerpt, Journal, Position, Record, Store},
};

/// Entries in a message. With the largest labels it stays under gRPC's usual limit of 4 MiB.
pub(super) const BATCH: usize = 250;

/// Well under the minute after which proxies cut a quiet stream.
pub(super) const PROGRESS_PERIOD: Duration = Duration::from_secs(10);

pub(super) struct Watch {
    queries: Queries,
    store: Arc<Store>,
    journal: Arc<Journal>,
    /// In a cluster, what fills a journal of custom thresholds.
    _filling: Option<AbortOnDropHandle<()>>,
    selector: Labels,
    thresholds: Vec<Threshold>,
    /// What has been read of the journal.
    position: Position,
    stage: Stage,
    /// Whether it is reading, from the disk, what it missed before it resumed.
    catching_up: bool,
    /// How many entries have been sent of those that the next record makes.
    entries_sent: usize,
}

enum Stage {
    /// Goes on from this page token.
    Snapshot(String),
    /// Owes the caller a message by then.
    Changes(Instant),
}

impl Watch {
    pub(super) async fn open(
        queries: Queries,
        store: Arc<Store>,
        sent: WatchSuspicionsRequest,
    ) -> Result<Self, Status> {
        let resume = request::position("resume_token", &sent.resume_token)?;
        let selector = request::labels(sent.labels)?;
        let thresholds = sent.thresholds;
        let mut journal = queries.journal_of(&thresholds).await?;
        let mut filling = None;
        if let Some(cluster) = queries.cluster.as_ref().filter(|_| !thresholds.is_empty()) {
            journal = Arc::new(Journal::new());
            let reading =
                read_crossings(cluster.watch_peers(), thresholds.clone(), journal.clone());
            filling = Some(AbortOnDropHandle::new(tokio::spawn(reading)));
        }

        let head = journal.head();
        let mut watch = Self {
            queries,
            store,
            journal,
            _filling: filling,
            selector,
            thresholds,
            position: resume.unwrap_or(head),
            stage: Stage::Changes(Instant::now()),
            catching_up: true,
            entries_sent: 0,
        };
        if resume.is_none() || watch.read().await?.is_none() {
            watch.position = head;
            watch.stage = Stage::Snapshot(String::new());
            watch.catching_up = false;
        }
        Ok(watch)
    }

    pub(super) fn into_stream(self) -> impl Stream<Item = Result<WatchSuspicionsResponse, Status>> {
        stream::try_unfold(self, async |mut watch| Ok(Some((watch.next().await?, watch))))
    }

    /// What follows in the journal, or `None` if that is out of reach.
    async fn read(&mut self) -> Result<Option<Excerpt>, Status> {
        let excerpt = self.journal.read(self.position, BATCH);
        self.catching_up &= excerpt.is_none() && self.journal.has(self.position);
        match self.catching_up {
            true => Ok(self.store.read(self.position, BATCH).await?),
            false => Ok(excerpt),
        }
    }

    async fn next(&mut self) -> Result<WatchSuspicionsResponse, Status> {
        let mut message = match &self.stage {
            Stage::Snapshot(page_token) => {
                let (message, next) = self.snapshot(page_token.clone()).await?;
                if !next.is_empty() {
                    self.stage = Stage::Snapshot(next);
                    return Ok(message);
                }
                message
            }
            &Stage::Changes(owed_by) => self.changes(owed_by).await?,
        };
        message.partial |=
            self.queries.cluster.as_ref().is_some_and(|cluster| cluster.view().is_partial());
        message.resume_token = self.position.to_string();
        self.stage = Stage::Changes(Instant::now() + PROGRESS_PERIOD);
        Ok(message)
    }

    /// One part of the snapshot, and the token of the next.
    async fn snapshot(
        &self,
        page_token: String,
    ) -> Result<(WatchSuspicionsResponse, String), Status> {
        let snapshot_begins = page_token.is_empty();
        let request = ListSuspicionsRequest {
            page_size: BATCH as i32,
            page_token,
            labels: self.selector.to_map(),
            thresholds: self.thresholds.clone(),
            ..Default::default()
        };
        let page = self.queries.list(&request).await?;
        let message = WatchSuspicionsResponse {
            snapshot: page.suspicions,
            snapshot_begins,
            partial: page.partial,
            ..Default::default()
        };
        Ok((message, page.next_page_token))
    }

    /// The next changes that concern the caller, or an empty message if none come by `owed_by`.
    async fn changes(&mut self, owed_by: Instant) -> Result<WatchSuspicionsResponse, Status> {
        loop {
            let excerpt = self.read().await?.ok_or_else(lagged)?;
            if let Some(message) = self.take(&excerpt) {
                return Ok(message);
            }
            if timeout_at(owed_by, self.journal.wait_past(self.position)).await.is_err() {
                return Ok(WatchSuspicionsResponse::default());
            }
        }
    }

    /// Moves through `excerpt` as far as one message can, which holds changes of one kind only.
    fn take(&mut self, excerpt: &Excerpt) -> Option<WatchSuspicionsResponse> {
        let mut message = WatchSuspicionsResponse::default();
        let mut kind = None;
        for record in &excerpt.records {
            for entry in Entry::of(record, &self.selector).into_iter().skip(self.entries_sent) {
                if *kind.get_or_insert(discriminant(&entry)) != discriminant(&entry) {
                    return Some(message);
                }
                self.entries_sent += 1;
                match entry {
                    Entry::Joined(client) => message.joined.push(client),
                    Entry::Forgotten(client) => message.forgotten.push(client),
                    Entry::Transition(transition) => message.transitions.push(transition),
                }
            }
            self.entries_sent = 0;
            self.position = record.position;
        }
        self.position = excerpt.end;
        kind.map(|_| message)
    }
}

/// One entry in a watch's message.
enum Entry {
    Joined(api::Client),
    Forgotten(api::Client),
    Transition(api::Transition),
}

impl Entry {
    /// What `record` means to a watch of the clients that match `selector`.
    fn of(record: &Record, selector: &Labels) -> Vec<Self> {
        let event = &record.event;
        let is_watched = event.labels.matches(selector);
        match &event.change {
            _ if record.is_late() => Vec::new(),
            Change::Relabelled { previous, .. } if previous.matches(selector) == is_watched => {
                Vec::new()
            }
            Change::Relabelled { level, .. } if is_watched => {
                let arrival =
                    (*level != LevelName::Healthy).then(|| reply::arrival_at(level, record));
                [Self::Joined(reply::client(event))]
                    .into_iter()
                    .chain(arrival.map(Self::Transition))
                    .collect()
            }
            Change::Relabelled { .. } => vec![Self::Forgotten(reply::client(event))],
            _ if !is_watched => Vec::new(),
            Change::Joined => vec![Self::Joined(reply::client(event))],
            Change::Forgotten { .. } => vec![Self::Forgotten(reply::client(event))],
            _ => reply::transition(record).map(Self::Transition).into_iter().collect(),
        }
    }
}

fn lagged() -> Status {
    Rejection::Lagged.count();
    Status::aborted("the watch lagged too far behind: call again with its last resume_token")
}
