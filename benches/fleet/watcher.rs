//! Collects the levels that a monitor raises, as any watcher would see them.

use std::{
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use anyhow::{Context, bail, ensure};
use parking_lot::Mutex;
use phiwatch::api::{WatchSuspicionsRequest, WatchSuspicionsResponse};
use tokio::task::JoinHandle;
use tonic::Streaming;

use crate::{process::WAIT_LIMIT, servers::Queries};

/// A transition to a level of suspicion.
#[derive(Clone, Debug)]
pub struct Alarm {
    pub client: String,
    pub level: String,
    /// The monitor's own stamp.
    pub made: SystemTime,
    /// When it came out of the watch.
    pub seen: SystemTime,
}

pub struct Watcher {
    alarms: Arc<Mutex<Vec<Alarm>>>,
    task: JoinHandle<anyhow::Result<()>>,
}

impl Watcher {
    /// Returns once the snapshot is over, so that nothing after this is missed.
    pub async fn open(mut queries: Queries) -> anyhow::Result<Self> {
        let mut watch = resume(&mut queries, "").await?;
        let mut token = String::new();
        while token.is_empty() {
            token = watch.message().await?.context("the watch ended")?.resume_token;
        }
        let alarms = Arc::default();
        let task = tokio::spawn(follow(queries, watch, token, Arc::clone(&alarms)));
        Ok(Self { alarms, task })
    }

    /// All so far, oldest first. It fails if some may have been missed.
    pub async fn alarms(&mut self) -> anyhow::Result<Vec<Alarm>> {
        self.check().await?;
        Ok(self.alarms.lock().clone())
    }

    /// Waits until `wanted` has been true of `count` alarms.
    pub async fn wait_for(
        &mut self,
        mut count: usize,
        wanted: impl Fn(&Alarm) -> bool,
    ) -> anyhow::Result<()> {
        let began = Instant::now();
        let mut read = 0;
        while count > 0 {
            ensure!(began.elapsed() < WAIT_LIMIT, "{count} transitions never came");
            tokio::time::sleep(Duration::from_millis(20)).await;
            self.check().await?;
            let all = self.alarms.lock();
            count = count.saturating_sub(all[read..].iter().filter(|one| wanted(one)).count());
            read = all.len();
        }
        Ok(())
    }

    async fn check(&mut self) -> anyhow::Result<()> {
        if self.task.is_finished() { (&mut self.task).await? } else { Ok(()) }
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.task.abort();
    }
}

type Watch = Streaming<WatchSuspicionsResponse>;

async fn resume(queries: &mut Queries, token: &str) -> anyhow::Result<Watch> {
    let request = WatchSuspicionsRequest { resume_token: token.into(), ..Default::default() };
    Ok(queries.watch_suspicions(request).await?.into_inner())
}

async fn follow(
    mut queries: Queries,
    mut watch: Watch,
    mut token: String,
    alarms: Arc<Mutex<Vec<Alarm>>>,
) -> anyhow::Result<()> {
    loop {
        let message = match watch.message().await {
            Ok(Some(message)) if message.snapshot_begins => bail!("the watch lost transitions"),
            Ok(Some(message)) => message,
            end => {
                eprintln!("resuming the watch after {end:?}");
                watch = resume(&mut queries, &token).await?;
                continue;
            }
        };
        let seen = SystemTime::now();
        for change in message.transitions {
            if !["healthy", "departed"].contains(&change.to_level.as_str()) {
                let made = change.time.context("a transition has no time")?.try_into()?;
                alarms.lock().push(Alarm {
                    client: change.client_id,
                    level: change.to_level,
                    made,
                    seen,
                });
            }
        }
        token = message.resume_token;
    }
}
