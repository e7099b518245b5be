//! Named relays, and what the loss of one means.
//!
//! Its clients have done nothing wrong, so they get a grace to come back another way. If the relay
//! stays away, that is one fleet event.

use std::{
    collections::{HashMap, HashSet},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use parking_lot::Mutex;
use tokio::time::sleep;

use super::Intake;
use crate::{
    actions::{Actions, FleetEvent},
    cluster::grant_grace_elsewhere,
    config::LiveConfig,
    limits::RELAY_PERIOD,
    monitor::{ClientId, Labels, Link, Moment},
};

pub(crate) const RELAY_LOST: &str = "relay_lost";

/// After three batches that did not come, the grace begins. It does no harm if the relay is only
/// late, and it must come before the first level of any client.
const LOST_AFTER: Duration = RELAY_PERIOD.saturating_mul(3);

/// A relay that is back within this long is no event.
const EVENT_AFTER: Duration = Duration::from_secs(3);

/// An event for a relay that never comes back ends after this long.
const EVENT_LIFE: Duration = Duration::from_secs(3600);

/// The list of a relay's clients is begun anew at this length, which drops those that are gone.
const MAX_CARRIED: usize = 2_000_000;

/// One stream of a relay's.
#[derive(Debug)]
pub(crate) struct RelayLink {
    link: Arc<Link>,
    heard: AtomicU64,
    /// Whether its clients have had their grace since it was last heard.
    is_lost: AtomicBool,
    /// In a cluster, the clients that it has carried. Their observers cannot see this link.
    carried: Mutex<HashSet<ClientId>>,
}

impl RelayLink {
    pub(crate) fn hear(&self, now: Moment) {
        self.heard.store(now.as_micros(), Relaxed);
        self.is_lost.store(false, Relaxed);
    }

    pub(crate) fn carry(&self, clients: Vec<ClientId>) {
        let mut carried = self.carried.lock();
        if carried.len() > MAX_CARRIED {
            carried.clear();
        }
        carried.extend(clients);
    }

    fn heard(&self) -> Moment {
        Moment::from_micros(self.heard.load(Relaxed))
    }
}

#[derive(Debug, Default)]
pub(crate) struct Relays {
    links: Mutex<Vec<Arc<RelayLink>>>,
    /// When each relay was last heard by any link, until it leaves or has an event.
    names: Mutex<HashMap<ClientId, Moment>>,
}

impl Relays {
    pub(crate) fn open(&self, link: Arc<Link>, now: Moment) -> Arc<RelayLink> {
        let relay = Arc::new(RelayLink {
            link,
            heard: now.as_micros().into(),
            is_lost: false.into(),
            carried: Mutex::default(),
        });
        self.links.lock().push(relay.clone());
        relay
    }

    pub(crate) fn hear(&self, name: &ClientId, now: Moment) {
        self.names.lock().insert(name.clone(), now);
    }

    pub(crate) fn depart(&self, name: &ClientId) {
        self.names.lock().remove(name);
    }

    /// The links that have closed or gone quiet since the last call, each with when it was heard.
    fn take_lost(&self, now: Moment) -> Vec<(Arc<RelayLink>, Moment)> {
        let mut links = self.links.lock();
        let mut lost = Vec::new();
        for relay in std::mem::take(&mut *links) {
            let heard = relay.heard();
            let is_open = relay.link.is_open();
            if (now.since(heard) > LOST_AFTER || !is_open) && !relay.is_lost.swap(true, Relaxed) {
                lost.push((relay.clone(), heard));
            }
            if is_open {
                links.push(relay);
            }
        }
        lost
    }
}

/// The task that acts on the loss of a relay.
pub(crate) struct RelayWatcher {
    pub(crate) relays: Arc<Relays>,
    pub(crate) intake: Arc<Intake>,
    pub(crate) actions: Arc<Actions>,
    pub(crate) config: LiveConfig,
}

impl RelayWatcher {
    pub(crate) async fn run(self) {
        loop {
            sleep(RELAY_PERIOD / 2).await;
            let now = self.intake.fleet.now().counted;
            let lost = self.relays.take_lost(now);
            if !lost.is_empty() {
                self.grant_grace(now, &lost).await;
            }
            self.update_events(now);
        }
    }

    async fn grant_grace(&self, now: Moment, lost: &[(Arc<RelayLink>, Moment)]) {
        let grace = self.config.get().grace;
        // By the address of the link, which `lost` keeps from being used again.
        let mut ends = HashMap::new();
        for (relay, heard) in lost {
            let end = *heard + grace;
            ends.insert(Arc::as_ptr(&relay.link).addr(), end);
            if let Some(cluster) = self.intake.cluster() {
                let clients = relay.carried.lock().iter().cloned().collect();
                tokio::spawn(grant_grace_elsewhere(cluster.view(), clients, end.since(now)));
            }
        }
        let end_of = move |link: &Arc<Link>| ends.get(&Arc::as_ptr(link).addr()).copied();
        let fleet = &self.intake.fleet;
        fleet.update_all(move |table, now| table.grant_grace_by_link(now.counted, &end_of)).await;
    }

    fn update_events(&self, now: Moment) {
        let mut names = self.relays.names.lock();
        for (name, _) in names.extract_if(|_, heard| now.since(*heard) > EVENT_AFTER) {
            let labels = Labels::new([("relay".to_owned(), name.as_str().to_owned())].into());
            let summary =
                format!("the relay {name:?} is lost, so its clients get a grace to come back");
            let event = FleetEvent::begin(RELAY_LOST, labels.unwrap_or_default(), summary);
            self.actions.begin_event(event);
        }
        for event in self.actions.events().into_iter().filter(|event| event.kind == RELAY_LOST) {
            let name = event.labels.get("relay").and_then(|name| ClientId::new(name).ok());
            let summary = if name.is_some_and(|name| names.contains_key(&name)) {
                "the relay is back"
            } else if event.began.elapsed().is_ok_and(|age| age > EVENT_LIFE) {
                "the relay has been away for an hour, and is written off"
            } else {
                continue;
            };
            self.actions.end_event(RELAY_LOST, &event.labels, summary.to_owned());
        }
    }
}
