//! Keeps looking for the seeds and for lost members, so that a partition heals however long it was.

use std::{
    collections::{BTreeSet, HashSet},
    net::SocketAddr,
    sync::Arc,
    time::Duration,
};

use futures_util::future::join_all;
use tokio::{
    net::lookup_host,
    time::{sleep, timeout},
};

use super::gossip::Gossip;

const PERIOD: Duration = Duration::from_secs(2);

pub(crate) struct Rejoiner {
    gossip: Arc<Gossip>,
    seeds: Vec<String>,
    /// The names and addresses whose failure has been logged, since they last worked.
    failing: HashSet<String>,
}

impl Rejoiner {
    pub(super) fn new(gossip: Arc<Gossip>, seeds: Vec<String>) -> Self {
        Self { gossip, seeds, failing: HashSet::new() }
    }

    pub(super) async fn run(mut self, lost: impl Fn() -> Vec<SocketAddr>) {
        loop {
            sleep(PERIOD.mul_f64(0.5 + fastrand::f64())).await;
            self.try_all(lost()).await;
        }
    }

    /// Tries each of the seeds and of the `lost` that is not a member, and says whether all answered.
    pub(super) async fn try_all(&mut self, lost: Vec<SocketAddr>) -> bool {
        let mut wanted = BTreeSet::from_iter(lost);
        let mut failures = Vec::new();
        for seed in &self.seeds {
            let found = timeout(PERIOD, lookup_host(seed)).await;
            match found.unwrap_or_else(|elapsed| Err(elapsed.into())) {
                Ok(addresses) => wanted.extend(addresses),
                Err(error) => failures.push((seed.clone(), error.to_string())),
            }
        }
        for member in self.gossip.members().await {
            wanted.remove(&member.gossip);
        }
        let outcomes = join_all(wanted.iter().map(|&address| self.gossip.join(address))).await;
        for (address, outcome) in wanted.iter().zip(outcomes) {
            if let Err(error) = outcome {
                failures.push((address.to_string(), error));
            }
        }

        for (address, error) in &failures {
            if !self.failing.contains(address) {
                tracing::warn!(
                    address,
                    error,
                    "cannot join; retrying. Is it up, and has it the same key?"
                );
            }
        }
        self.failing = failures.into_iter().map(|(address, _)| address).collect();
        self.failing.is_empty()
    }
}
