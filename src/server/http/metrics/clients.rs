//! The metrics of the fleet, as of the moment of a scrape.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    Collector,
    exposition::{Exposition, write_labels},
};
use crate::{
    actions::Actions,
    config::{Config, LiveConfig},
    fleet::{Fleet, MostSuspect, SortKey},
    monitor::{Client, ClientId, Labels, Now, Policy},
    text::label_names,
};

/// After this many clients the core is offered to the threads that read beats.
const STRIDE: usize = 1000;

/// What a scrape says of one client, copied out so that no lock is held while it is written.
struct Row {
    labels: Labels,
    policy: Arc<Policy>,
    phi: f64,
    rank: usize,
    is_recovering: bool,
    elapsed: f64,
}

type Listed = ((SortKey, ClientId), Row);

/// The counts by level, and the series of single clients.
pub(crate) struct ClientSeries {
    pub(crate) config: LiveConfig,
    pub(crate) actions: Arc<Actions>,
}

impl Collector for ClientSeries {
    fn collect(&self, fleet: &Fleet, out: &mut Exposition) {
        let rows = write_fleet(fleet, &self.config.get(), out);
        write_clients(&rows, out);
        write_raised(&rows, &self.actions, out);
    }
}

/// Gives the clients that are to have series of their own.
fn write_fleet(fleet: &Fleet, config: &Config, out: &mut Exposition) -> Vec<Listed> {
    let rules = &config.rules;
    let mut counts: BTreeMap<_, u32> = rules.level_names().into_iter().map(|l| (l, 0)).collect();
    let look = |chosen: &mut MostSuspect<Row>, client: &Client, now: Now| {
        // In a cluster each client is in one monitor's scrape.
        if !client.is_led_here() {
            return;
        }
        *counts.entry(client.level()).or_default() += 1;
        let phi = client.phi(now.counted);
        chosen.offer(SortKey::new(client.rank(), phi), client.id(), || Row {
            labels: client.labels().clone(),
            policy: client.policy().clone(),
            phi: phi.get(),
            rank: client.rank(),
            is_recovering: client.is_recovering(now.counted),
            elapsed: client.since_last_beat(now.counted).as_secs_f64(),
        });
    };
    let rows =
        fleet.fold(MostSuspect::new(config.limits.series), look, MostSuspect::prune).finish();

    let mut family = out.family("gauge", "phiwatch_clients", "Clients at each level.");
    for (level, count) in &counts {
        family.series([("level", level.as_str())], f64::from(*count));
    }
    let help = "Clients with no series of their own, being past the limit and the least suspect.";
    out.gauge("phiwatch_clients_omitted", help, counts.values().sum::<u32>() - rows.len() as u32);
    let help = "The phi at which each level is entered.";
    let mut family = out.family("gauge", "phiwatch_threshold_phi", help);
    for policy in rules.all_policies() {
        for level in policy.ladder.levels() {
            let Some(phi) = level.phi else { continue };
            family.series([("policy", &*policy.name), ("level", level.name.as_str())], phi.get());
        }
    }
    rows
}

/// A client's id and labels lie scattered in memory, so each is read once, for all of its series.
fn write_clients(rows: &[Listed], out: &mut Exposition) {
    let [mut phi, mut level, mut elapsed, mut info] =
        std::array::from_fn(|_| Exposition::default());
    let help = "Suspicion of the client at the time of the scrape.";
    let mut phis = phi.family("gauge", "phiwatch_phi", help);
    let help = "The client's level: 0 if healthy, then 1, 2, ...";
    let mut levels = level.family("gauge", "phiwatch_level", help);
    let help = "Time since the client's last beat.";
    let mut times = elapsed.family("gauge", "phiwatch_silence_seconds", help);
    let help = "Always 1, with the client's policy and labels to join on.";
    let mut infos = info.family("gauge", "phiwatch_client_info", help);

    let mut client = String::new();
    let mut keys = Vec::new();
    let mut names = Vec::new();
    for stride in rows.chunks(STRIDE) {
        for ((_, id), row) in stride {
            client.clear();
            write_labels([("client", id.as_str())], &mut client);
            phis.series_with(&client, row.phi);
            levels.series_with(&client, row.rank as f64);
            times.series_with(&client, row.elapsed);

            // Most clients have the same keys as the one before.
            if !row.labels.iter().map(|(key, _)| key).eq(keys.iter().copied()) {
                keys = row.labels.iter().map(|(key, _)| key).collect();
                names = label_names(keys.iter().copied());
            }
            let own =
                names.iter().zip(row.labels.iter()).map(|(name, (_, value))| (&**name, value));
            let fixed = [("client", id.as_str()), ("policy", &*row.policy.name)];
            infos.series(fixed.into_iter().chain(own), 1.0);
        }
        std::thread::yield_now();
    }
    for family in [phi, level, elapsed, info] {
        out.append(family);
    }
}

/// Only a client with a raised level has these series.
fn write_raised(rows: &[Listed], actions: &Actions, out: &mut Exposition) {
    let help = "Always 1, for each level that the client is at or past. It says whether that is the \
                top level, whether a silence covers the client, and whether it is beating again.";
    let mut family = out.family("gauge", "phiwatch_client_level", help);
    for ((_, id), row) in rows.iter().filter(|(_, row)| row.rank > 0) {
        let levels = row.policy.ladder.levels();
        let silenced = actions.is_silenced(id, &row.labels).to_string();
        let recovering = row.is_recovering.to_string();
        for (rank, level) in (1..=row.rank).zip(levels) {
            let top = (rank == levels.len()).to_string();
            let labels = [
                ("client", id.as_str()),
                ("level", level.name.as_str()),
                ("top", &top),
                ("silenced", &silenced),
                ("recovering", &recovering),
            ];
            family.series(labels, 1.0);
        }
    }
}
