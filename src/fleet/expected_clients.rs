//! Clients that must be there, so that a service that never starts is noticed.
//!
//! One that is expected by id is put in the table as if it had just stopped beating. A least count
//! is a client too, for which the monitor itself beats while enough others are up. So both have
//! levels, metrics, actions and silences like any other.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, SystemTime},
};

use tokio::time::MissedTickBehavior;

use super::Fleet;
use crate::{
    config::{Config, Expectation, LiveConfig},
    monitor::{Beat, Client, ClientId, ClientSource, InstanceId, Link, Time},
    task::blocking,
};

const PERIOD: Duration = Duration::from_secs(1);

/// The instance id of the clients that stand for a count.
const COUNT_INSTANCE: &str = "phiwatch-expected";

/// For a fleet that is spread over several monitors.
pub(crate) trait SharedFleet: Send + Sync {
    /// Whether this monitor's table is to hold the client.
    fn is_held_here(&self, id: &ClientId) -> bool;

    /// Takes this monitor's counts, by the id of the expectation, and adds the other monitors'.
    fn total(&self, own: BTreeMap<String, u64>) -> BTreeMap<String, u64>;
}

pub(crate) struct ExpectedClients {
    fleet: Arc<Fleet>,
    shared: Option<Arc<dyn SharedFleet>>,
    /// What the monitor's own beats for the counts come by.
    link: Arc<Link>,
    /// The config whose expectations the table has been cleared for.
    applied: Option<Arc<Config>>,
}

impl ExpectedClients {
    pub(crate) fn new(fleet: Arc<Fleet>, shared: Option<Arc<dyn SharedFleet>>) -> Self {
        Self { fleet, shared, link: Link::closed(None), applied: None }
    }

    pub(crate) async fn run(mut self, config: LiveConfig) {
        let mut ticks = tokio::time::interval(PERIOD);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            ticks.tick().await;
            let config = config.get();
            self = blocking(move || {
                self.step(&config);
                self
            })
            .await;
        }
    }

    /// Call it once a second. It blocks.
    pub(crate) fn step(&mut self, config: &Arc<Config>) {
        let fleet = &self.fleet;
        if self
            .applied
            .as_ref()
            .is_none_or(|applied| applied.rules.expected != config.rules.expected)
        {
            forget_unexpected(fleet, &config.rules.expected);
            self.applied = Some(config.clone());
        }
        let is_held_here = |id| self.shared.as_ref().is_none_or(|shared| shared.is_held_here(id));
        for Expectation { id, labels, within, .. } in &config.expected {
            if is_held_here(id) {
                let now = fleet.now();
                fleet.update(id, |table| table.expect(now, id, labels, *within, fleet.grace()));
            }
        }

        let counted: Vec<_> = config.expected.iter().filter(|one| one.at_least.is_some()).collect();
        let ids = counted.iter().map(|one| one.id.as_str().to_owned());
        let mut counts = ids.zip(count_up(fleet, &counted)).collect();
        if let Some(shared) = &self.shared {
            counts = shared.total(counts);
        }
        for one in counted {
            if is_held_here(&one.id) && Some(counts[one.id.as_str()] as usize) >= one.at_least {
                let Time { now, wall } = fleet.time();
                let _ = fleet.beat(now, &beat_for_count(one, &self.link, wall));
            }
        }
    }
}

fn beat_for_count<'a>(
    expectation: &Expectation,
    link: &'a Arc<Link>,
    wall_time: SystemTime,
) -> Beat<'a> {
    Beat {
        client: expectation.id.clone(),
        sequence: 0,
        interval: Some(PERIOD),
        labels: Some(expectation.labels.clone()),
        instance: InstanceId::new(COUNT_INSTANCE).ok(),
        pid: None,
        goodbye: false,
        link,
        stream: link.id(),
        continues_stream: false,
        grace: None,
        wall_time,
    }
}

/// Whether a client is in the table only because it is expected.
fn is_placeholder(client: &Client) -> bool {
    !client.has_beaten() || client.instance().is_some_and(|id| id.as_str() == COUNT_INSTANCE)
}

fn forget_unexpected(fleet: &Fleet, expected: &BTreeSet<ClientId>) {
    fleet.update_shards(|table, now| {
        let placeholders = table.clients().filter(|client| is_placeholder(client)).map(Client::id);
        let stale: Vec<_> = placeholders.filter(|&id| !expected.contains(id)).cloned().collect();
        for id in stale {
            table.forget(now.counted, &id);
        }
    });
}

/// How many of the healthy clients that are led here each of the `counted` has.
fn count_up(fleet: &Fleet, counted: &[&Expectation]) -> Vec<u64> {
    let mut counts = vec![0; counted.len()];
    if !counted.is_empty() {
        fleet.inspect_all(|client, _| {
            if client.is_up() && client.is_led_here() && !is_placeholder(client) {
                for (count, expectation) in counts.iter_mut().zip(counted) {
                    *count += u64::from(client.labels().matches(&expectation.labels));
                }
            }
        });
    }
    counts
}
