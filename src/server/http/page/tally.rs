//! One scan of the fleet: how many are at each level, and the most suspect that fit a search.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{json::gravity, promise::Promise, search::Search};
use crate::{
    detector::Phi,
    fleet::{Fleet, MostSuspect, SortKey},
    monitor::{Client, ClientId, Labels, LevelName, Now, Reason, Rules},
};

/// More would be read by nobody, and the search finds the rest.
const ROWS: usize = 200;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Tally {
    /// Of the whole fleet, whatever the search. The gravest comes first.
    levels: Vec<Count>,
    /// How many fit the search.
    matching: usize,
    pub(super) rows: Vec<Row>,
    promises: Vec<Promise>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Count {
    name: String,
    gravity: f64,
    clients: usize,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Row {
    pub(super) id: ClientId,
    pub(super) labels: Labels,
    level: String,
    rank: usize,
    phi: f64,
    silence: f64,
    expected_interval: f64,
    has_beaten: bool,
    failure: Option<Reason>,
    pub(super) silenced: bool,
}

impl Tally {
    /// It blocks.
    pub(super) fn of(fleet: &Fleet, rules: &Rules, search: &Search) -> Self {
        let mut counts = BTreeMap::new();
        let mut matching = 0;
        let mut fits = search.matcher();
        let look = |chosen: &mut MostSuspect<Row>, client: &Client, now: Now| {
            if !client.is_led_here() {
                return;
            }
            let level = client.level();
            if fits(client.id(), client.labels(), &level) {
                matching += 1;
                let key = SortKey::new(client.rank(), client.phi(now.counted));
                chosen.offer(key, client.id(), || Row::of(client, now));
            }
            *counts.entry(level).or_default() += 1;
        };
        let mut ranked = fleet.fold(MostSuspect::new(ROWS), look, MostSuspect::prune).finish();
        ranked.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        let rows = ranked.into_iter().map(|(_, row)| row).collect();
        Self {
            levels: levels(rules, &counts),
            matching,
            rows,
            promises: Promise::all(fleet, rules),
        }
    }

    /// Adds the tally of another member's clients.
    pub(super) fn merge(&mut self, other: Self) {
        for count in other.levels {
            match self.levels.iter_mut().find(|own| own.name == count.name) {
                Some(own) => own.clients += count.clients,
                None => self.levels.push(count),
            }
        }
        for theirs in &other.promises {
            for own in &mut self.promises {
                own.merge(theirs);
            }
        }
        self.matching += other.matching;
        self.rows.extend(other.rows);
        self.rows.sort_by_cached_key(|row| {
            (SortKey::new(row.rank, Phi::saturating(row.phi)), row.id.clone())
        });
        self.rows.truncate(ROWS);
    }
}

impl Row {
    fn of(client: &Client, now: Now) -> Self {
        Self {
            id: client.id().clone(),
            labels: client.labels().clone(),
            level: client.level().to_string(),
            rank: client.rank(),
            phi: client.phi(now.counted).get(),
            silence: client.since_last_beat(now.counted).as_secs_f64(),
            expected_interval: client.expected_interval().as_secs_f64(),
            has_beaten: client.has_beaten(),
            failure: client.failure().cloned(),
            silenced: false,
        }
    }
}

fn levels(rules: &Rules, counts: &BTreeMap<LevelName, usize>) -> Vec<Count> {
    let count = |name: LevelName| Count {
        name: name.to_string(),
        gravity: gravity(rules, &name),
        clients: counts.get(&name).copied().unwrap_or_default(),
    };
    let mut levels: Vec<_> = rules.level_names().into_iter().map(count).collect();
    levels.sort_by(|a, b| b.gravity.total_cmp(&a.gravity));
    levels
}
