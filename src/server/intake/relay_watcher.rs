//! Acts on the loss of a named relay.
//!
//! Its clients have done nothing wrong, so they get a grace to come back another way. If the relay
//! stays away, that is one fleet event.

use std::{collections::HashMap, sync::Arc};

use tokio::time::sleep;

use super::relays::{LostLink, RelayChange, Relays};
use crate::{
    actions::{Actions, FleetEvent},
    cluster::{Cluster, grant_grace_elsewhere},
    fleet::Fleet,
    limits::RELAY_PERIOD,
    monitor::{ClientId, ClientSource, Labels, Link, Time},
    store::StoreError,
    task::blocking,
};

pub(crate) const RELAY_LOST: &str = "relay_lost";

/// The label that names the relay in its event.
const LABEL: &str = "relay";

#[derive(Clone)]
pub(crate) struct RelayWatcher {
    pub(crate) relays: Arc<Relays>,
    pub(crate) fleet: Arc<Fleet>,
    pub(crate) actions: Arc<Actions>,
    pub(crate) cluster: Option<Arc<Cluster>>,
}

impl RelayWatcher {
    /// Call it once the actions are loaded. It blocks.
    pub(crate) fn load(&self) -> Result<(), StoreError> {
        let lost = |event: FleetEvent| {
            let name = event.labels.get(LABEL).filter(|_| event.kind == RELAY_LOST)?;
            Some((ClientId::new(name).ok()?, event.began))
        };
        let lost = self.actions.events().into_iter().filter_map(lost);
        self.relays.load(self.fleet.now().counted, self.fleet.grace(), lost)
    }

    pub(crate) async fn run(self) {
        loop {
            sleep(RELAY_PERIOD / 2).await;
            let lost = self.poll();
            if !lost.is_empty() {
                let watcher = self.clone();
                blocking(move || watcher.grant_grace(&lost)).await;
            }
        }
    }

    /// Begins and ends the events, and gives the links whose clients need a grace.
    pub(crate) fn poll(&self) -> Vec<LostLink> {
        let Time { now, wall } = self.fleet.time();
        for (name, change) in self.relays.poll_changes(now.counted, wall) {
            let labels = Labels::new([(LABEL.to_owned(), name.as_str().to_owned())].into());
            let labels = labels.unwrap_or_default();
            let summary = match change {
                RelayChange::Lost => {
                    let summary = format!(
                        "the relay {name:?} is lost, so its clients get a grace to come back"
                    );
                    self.actions.begin_event(RELAY_LOST, labels, summary);
                    continue;
                }
                RelayChange::Back => "the relay is back",
                RelayChange::Left => "the relay has come back to say goodbye",
                RelayChange::WrittenOff => {
                    "the relay has been away for an hour, and is written off"
                }
            };
            self.actions.end_event(RELAY_LOST, &labels, summary.to_owned());
        }
        self.relays.poll_lost_links(now.counted)
    }

    /// It blocks.
    pub(crate) fn grant_grace(&self, lost: &[LostLink]) {
        let now = self.fleet.now().counted;
        let mut ends = HashMap::new();
        for LostLink { relay, heard } in lost {
            let end = *heard + self.fleet.grace();
            ends.insert(relay.link.id(), end);
            if let Some(cluster) = &self.cluster {
                let clients = relay.carried.lock().iter().cloned().collect();
                tokio::spawn(grant_grace_elsewhere(cluster.view(), clients, end.since(now)));
            }
        }
        let end_of = |link: &Arc<Link>| ends.get(&link.id()).copied();
        self.fleet.update_shards(|table, now| table.grant_grace_by_link(now.counted, end_of));
    }
}
