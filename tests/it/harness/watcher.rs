//! A watch, and all that it has been told.

use phiwatch::api::{Suspicion, Transition, WatchSuspicionsRequest, WatchSuspicionsResponse};
use tonic::{Status, Streaming};

use super::{monitor::Monitor, wait::soon};

pub struct Watcher {
    stream: Streaming<WatchSuspicionsResponse>,
    pub snapshots: usize,
    pub snapshot: Vec<Suspicion>,
    pub transitions: Vec<Transition>,
    pub token: String,
}

impl Watcher {
    pub async fn open(monitor: &Monitor) -> Self {
        Self::with(monitor, WatchSuspicionsRequest::default()).await
    }

    pub async fn resume(monitor: &Monitor, token: &str) -> Self {
        let resume_token = token.to_owned();
        Self::with(monitor, WatchSuspicionsRequest { resume_token, ..Default::default() }).await
    }

    /// Opens a watch, and reads up to its first token.
    pub async fn with(monitor: &Monitor, request: WatchSuspicionsRequest) -> Self {
        let stream = monitor.suspicions().watch_suspicions(request).await.unwrap().into_inner();
        let mut watcher = Self {
            stream,
            snapshots: 0,
            snapshot: Vec::new(),
            transitions: Vec::new(),
            token: String::new(),
        };
        while watcher.token.is_empty() {
            watcher.next().await.unwrap();
        }
        watcher
    }

    pub async fn next(&mut self) -> Result<WatchSuspicionsResponse, Status> {
        let message = soon("the watch to speak", self.stream.message()).await?.unwrap();
        self.snapshots += usize::from(message.snapshot_begins);
        self.snapshot.extend_from_slice(&message.snapshot);
        self.transitions.extend_from_slice(&message.transitions);
        self.token.clone_from(&message.resume_token);
        Ok(message)
    }

    /// Reads until the watch fails.
    pub async fn end(&mut self) -> Status {
        loop {
            if let Err(status) = self.next().await {
                return status;
            }
        }
    }

    /// The levels that `id` has entered so far.
    pub fn levels_of(&self, id: &str) -> Vec<&str> {
        let own = self.transitions.iter().filter(|transition| transition.client_id == id);
        own.map(|transition| &*transition.to_level).collect()
    }

    /// Reads until `level` is the last that `id` has entered.
    pub async fn sees(&mut self, id: &str, level: &str) {
        let reading = async {
            while self.levels_of(id).last() != Some(&level) {
                self.next().await.unwrap();
            }
        };
        soon(&format!("{id} to be {level}"), reading).await;
    }
}
