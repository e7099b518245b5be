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
    monitor::{Beat, Client, ClientId, ClientSource, Cut, InstanceId, Labels, Link, Time},
    task::blocking,
};

const PERIOD: Duration = Duration::from_secs(1);

/// The instance id of the clients that stand for a count.
const COUNT_INSTANCE: &str = "phiwatch-expected";

/// By some labels, how many of the clients that have them are up.
pub(crate) type Counts = BTreeMap<Labels, u64>;

/// For a fleet that is spread over several monitors.
pub(crate) trait SharedFleet: Send + Sync {
    /// Whether this monitor's table is to hold the client.
    fn is_held_here(&self, id: &ClientId) -> bool;

    /// What the other monitors expect, if their settings differ from this one's.
    fn expected_elsewhere(&self) -> Vec<Expectation>;

    /// A number that changes whenever this monitor comes to lead other clients. `None` while it has
    /// not heard what all the others expect.
    fn generation(&self) -> Option<u64>;

    /// Takes this monitor's counts, which it began in that `generation`, and adds the others'.
    fn total(&self, own: Counts, generation: Option<u64>) -> BTreeMap<Labels, Total>;
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Total {
    pub(crate) up: u64,
    /// False if some monitor's count is not known, so that more may be up.
    pub(crate) is_complete: bool,
}

pub(crate) struct ExpectedClients {
    fleet: Arc<Fleet>,
    shared: Option<Arc<dyn SharedFleet>>,
    /// What the monitor's own beats for the counts come by.
    link: Arc<Link>,
    /// The ids, and the generation, for which the table was last cleared of all others.
    applied: Option<(BTreeSet<ClientId>, u64)>,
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
    pub(crate) fn step(&mut self, config: &Config) {
        let generation = self.shared.as_ref().map_or(Some(0), |shared| shared.generation());
        let elsewhere = self.shared.iter().flat_map(|shared| shared.expected_elsewhere());
        let all: Vec<_> = elsewhere.chain(config.expected.iter().cloned()).collect();
        // Of two with one id, this monitor's own is the later, and stands.
        let mut expected: BTreeMap<_, _> = all.iter().map(|one| (one.id.clone(), one)).collect();

        let wanted = generation.map(|generation| (expected.keys().cloned().collect(), generation));
        if let Some((ids, _)) = wanted.as_ref().filter(|_| wanted != self.applied) {
            forget_unexpected(&self.fleet, ids);
            self.applied = wanted;
        }
        expected.retain(|id, _| self.shared.as_ref().is_none_or(|shared| shared.is_held_here(id)));

        let counts = count_up(&self.fleet, &all);
        let totals = match &self.shared {
            Some(shared) => shared.total(counts, generation),
            None => {
                let total = |(labels, up)| (labels, Total { up, is_complete: true });
                counts.into_iter().map(total).collect()
            }
        };
        for expectation in expected.into_values() {
            self.expect(expectation, totals.get(&expectation.labels));
        }
    }

    fn expect(&self, expectation: &Expectation, total: Option<&Total>) {
        let Expectation { id, labels, within, at_least } = expectation;
        let fleet = &self.fleet;
        let Time { now, wall } = fleet.time();
        fleet.update(id, |table| table.expect(now, id, labels, *within, fleet.grace()));
        let Some((at_least, total)) = at_least.zip(total) else { return };
        if total.up >= at_least as u64 {
            let _ = fleet.beat(now, &beat_for_count(expectation, &self.link, wall));
        } else if !total.is_complete {
            let until = now.counted + fleet.grace();
            fleet.update(id, |table| table.grant_grace(now.counted, id, Cut::Here, until));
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
        is_punctual: false,
        labels: Some(expectation.labels.clone()),
        instance: InstanceId::new(COUNT_INSTANCE).ok(),
        pid: None,
        goodbye: false,
        back_within: None,
        failure: None,
        link,
        stream: link.id(),
        continues_stream: false,
        grace: None,
        excused: Duration::ZERO,
        wall_time,
    }
}

/// Whether a client is in the table only because it is expected.
fn is_placeholder(client: &Client) -> bool {
    !client.has_beaten() || client.instance().is_some_and(|id| id.as_str() == COUNT_INSTANCE)
}

fn forget_unexpected(fleet: &Fleet, expected: &BTreeSet<ClientId>) {
    fleet.update_shards(|table, now| {
        let placeholders = table
            .clients()
            .filter(|client| client.is_led_here() && is_placeholder(client))
            .map(Client::id);
        let stale: Vec<_> = placeholders.filter(|&id| !expected.contains(id)).cloned().collect();
        for id in stale {
            table.forget(now.counted, &id);
        }
    });
}

/// For each count among the `expected`, how many of its clients are led here and are up.
fn count_up(fleet: &Fleet, expected: &[Expectation]) -> Counts {
    let counted = expected.iter().filter(|one| one.at_least.is_some());
    let mut counts: Counts = counted.map(|one| (one.labels.clone(), 0)).collect();
    if !counts.is_empty() {
        fleet.inspect_all(|client, _| {
            if client.is_up() && client.is_led_here() && !is_placeholder(client) {
                for (labels, count) in &mut counts {
                    *count += u64::from(client.labels().matches(labels));
                }
            }
        });
    }
    counts
}
