//! Acts on the loss of a named relay.
//!
//! Its clients have done nothing wrong, so they get a grace to come back another way. If the relay
//! stays away, that is one fleet event.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::{Duration, SystemTime},
};

use tokio::time::sleep;

use super::{
    relay_link::{LinkChange, RelayLink},
    relays::{RelayChange, Relays},
};
use crate::{
    actions::{Actions, EventChange, FleetEvent},
    cluster::{GraceChange, Node},
    fleet::Fleet,
    limits::RELAY_PERIOD,
    monitor::{ClientId, ClientSource, Cut, Labels, Link, Moment, Time},
    store::StoreError,
    task::blocking,
};

pub(crate) const RELAY_LOST: &str = "relay_lost";

/// The label that names the relay in its event.
const LABEL: &str = "relay";

/// How often the member that leads the events compares them with the relays.
const COMPARISON_PERIOD: Duration = Duration::from_secs(1);

type LinkChanges = Vec<(Arc<RelayLink>, LinkChange)>;

pub(crate) struct RelayWatcher {
    relays: Arc<Relays>,
    fleet: Arc<Fleet>,
    actions: Arc<Actions>,
    /// Set in a cluster, as are the generation of its view at the last poll, and the next comparison.
    node: Option<Arc<Node>>,
    generation: u64,
    next_comparison: Moment,
}

impl RelayWatcher {
    /// Call it once the actions are loaded. It blocks.
    pub(crate) fn load(
        relays: Arc<Relays>,
        fleet: Arc<Fleet>,
        actions: Arc<Actions>,
        node: Option<Arc<Node>>,
    ) -> Result<Self, StoreError> {
        relays.load(fleet.now().counted, fleet.grace(), told_lost(&actions).into_iter())?;
        Ok(Self { relays, fleet, actions, node, generation: 0, next_comparison: Moment::default() })
    }

    pub(crate) async fn run(mut self) {
        loop {
            sleep(RELAY_PERIOD / 2).await;
            let (links, events) = self.poll();
            if !links.is_empty() || events.is_some() {
                self = blocking(move || {
                    self.act(&links, events);
                    self
                })
                .await;
            }
        }
    }

    /// Does what is due. It blocks.
    #[cfg(test)]
    pub(crate) fn step(&mut self) {
        let (links, events) = self.poll();
        self.act(&links, events);
    }

    /// What has become of the links and, if the events are to be looked at, of the relays.
    fn poll(&mut self) -> (LinkChanges, Option<Vec<(ClientId, RelayChange)>>) {
        let Time { now, wall } = self.fleet.time();
        let mut is_comparison_due = false;
        if let Some(node) = &self.node {
            let view = node.view();
            self.relays.handle_news(now.counted, node.take_relay_news());
            if !view.is_leading() {
                self.relays.forget_unheard();
            } else if std::mem::replace(&mut self.generation, view.generation())
                != view.generation()
            {
                self.relays.await_all(now.counted + self.fleet.grace());
            }
            is_comparison_due = self.next_comparison <= now.counted;
        }
        let changes = self.relays.poll_changes(now.counted, wall);
        let changes = (is_comparison_due || !changes.is_empty()).then_some(changes);
        (self.relays.poll_links(now.counted), changes)
    }

    fn act(&mut self, links: &LinkChanges, events: Option<Vec<(ClientId, RelayChange)>>) {
        if !links.is_empty() {
            self.change_graces(links);
        }
        let Some(changes) = events else { return };
        self.next_comparison = self.fleet.now().counted + COMPARISON_PERIOD;
        if self.actions.leads_events() {
            self.tell(changes);
            if self.node.is_some() {
                self.tell(self.relays.compare_with(told_lost(&self.actions)));
            }
        }
    }

    fn tell(&self, changes: Vec<(ClientId, RelayChange)>) {
        if !changes.is_empty() {
            self.actions.change_events(changes.into_iter().map(to_event).collect());
        }
    }

    fn change_graces(&self, links: &LinkChanges) {
        let now = self.fleet.now().counted;
        let mut ends = HashMap::new();
        let mut outages = HashMap::new();
        for (relay, change) in links {
            let change = match *change {
                LinkChange::Lost { heard } => {
                    let end = heard + self.fleet.grace();
                    ends.insert(relay.link.id(), end);
                    GraceChange::Begin(end.since(now))
                }
                LinkChange::Back { outage } => {
                    outages.insert(relay.link.id(), outage);
                    GraceChange::End(outage)
                }
            };
            if let Some(node) = &self.node {
                node.change_grace(relay.carried.lock().iter().cloned().collect(), change);
            }
        }
        self.fleet.update_shards(|table, now| {
            if let Some(&last) = ends.values().max() {
                table.grant_grace_by_link(now.counted, |link: &Arc<Link>| {
                    ends.get(&link.id()).copied()
                });
                table.grant_grace_to_unplaced(now.counted, Cut::Here, last);
            }
            if !outages.is_empty() {
                table.end_grace_by_link(now, |link| outages.get(&link.id()).copied());
            }
        });
    }
}

/// The relays for which an event is under way, each with when it began.
fn told_lost(actions: &Actions) -> BTreeMap<ClientId, SystemTime> {
    let lost = |event: FleetEvent| {
        let name = event.labels.get(LABEL).filter(|_| event.kind == RELAY_LOST)?;
        Some((ClientId::new(name).ok()?, event.began))
    };
    actions.events().into_iter().filter_map(lost).collect()
}

fn to_event((name, change): (ClientId, RelayChange)) -> EventChange {
    let labels = Labels::new([(LABEL.to_owned(), name.as_str().to_owned())].into());
    let summary = match change {
        RelayChange::Lost => {
            &format!("the relay {name:?} is lost, so its clients get a grace to come back")
        }
        RelayChange::Back => "the relay is back",
        RelayChange::Left => "the relay has come back to say goodbye",
        RelayChange::WrittenOff => "the relay has been away for an hour, and is written off",
    };
    EventChange {
        kind: RELAY_LOST,
        labels: labels.unwrap_or_default(),
        summary: summary.to_owned(),
        is_open: change == RelayChange::Lost,
    }
}
