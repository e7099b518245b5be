//! Clients that must be there, so that a service that never starts is noticed.
//!
//! One that is expected by id is put in the table as if it had just stopped beating. A least count
//! is a client too, for which the monitor itself beats while enough others are up. So both have
//! levels, metrics, actions and silences like any other.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, SystemTime},
};

use tokio::time::MissedTickBehavior;

use super::Fleet;
use crate::{
    config::{Expectation, LiveConfig},
    monitor::{Beat, Client, ClientId, InstanceId, Labels, Link},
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

pub(crate) async fn watch_expected_clients(
    fleet: Arc<Fleet>,
    config: LiveConfig,
    shared: Option<Arc<impl SharedFleet>>,
) {
    let link = Link::closed(None);
    let is_held_here = |id: &ClientId| shared.as_ref().is_none_or(|shared| shared.is_held_here(id));
    let mut applied = None;
    let mut ticks = tokio::time::interval(PERIOD);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        let expected = &config.get().expected;
        if applied.as_ref() != Some(expected) {
            applied = Some(expected.clone());
            forget_unexpected(&fleet, expected.clone()).await;
        }
        for Expectation { id, labels, within, .. } in expected {
            if is_held_here(id) {
                let now = fleet.now();
                fleet.update(id, |table| table.expect(now, id, labels, now.counted + *within));
            }
        }

        let counted: Vec<_> = expected.iter().filter(|one| one.at_least.is_some()).collect();
        let selectors = counted.iter().map(|one| one.labels.clone()).collect();
        let ids = counted.iter().map(|one| one.id.as_str().to_owned());
        let mut counts = ids.zip(count_up(fleet.clone(), selectors).await).collect();
        if let Some(shared) = &shared {
            counts = shared.total(counts);
        }
        for one in counted {
            if is_held_here(&one.id) && Some(counts[one.id.as_str()] as usize) >= one.at_least {
                let _ = fleet.beat(fleet.now(), &beat_for_count(one, &link));
            }
        }
    }
}

fn beat_for_count<'a>(expectation: &Expectation, link: &'a Arc<Link>) -> Beat<'a> {
    Beat {
        client: expectation.id.clone(),
        sequence: 0,
        interval: Some(PERIOD),
        labels: Some(expectation.labels.clone()),
        instance: InstanceId::new(COUNT_INSTANCE).ok(),
        pid: None,
        goodbye: false,
        link,
        continues_stream: false,
        wall_time: SystemTime::now(),
    }
}

/// Whether a client is in the table only because it is expected.
fn is_placeholder(client: &Client) -> bool {
    !client.has_beaten() || client.instance().is_some_and(|id| id.as_str() == COUNT_INSTANCE)
}

async fn forget_unexpected(fleet: &Arc<Fleet>, expected: Vec<Expectation>) {
    let forgetting = fleet.update_all(move |table, now| {
        let placeholders = table.clients().filter(|client| is_placeholder(client)).map(Client::id);
        let stale = placeholders.filter(|&id| expected.iter().all(|one| one.id != *id));
        for id in stale.cloned().collect::<Vec<_>>() {
            table.forget(now.counted, &id);
        }
    });
    forgetting.await;
}

/// How many of the healthy clients that are led here each of `selectors` matches.
async fn count_up(fleet: Arc<Fleet>, selectors: Vec<Labels>) -> Vec<u64> {
    let mut counts = vec![0; selectors.len()];
    if selectors.is_empty() {
        return counts;
    }
    blocking(move || {
        fleet.inspect_all(|client, _| {
            if client.is_up() && client.is_led_here() && !is_placeholder(client) {
                for (count, selector) in counts.iter_mut().zip(&selectors) {
                    *count += u64::from(client.labels().matches(selector));
                }
            }
        });
        counts
    })
    .await
}
