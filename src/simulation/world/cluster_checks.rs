//! Whether the members of a cluster end up knowing the same.

use std::collections::BTreeSet;

use super::state::World;
use crate::{
    monitor::{Change, from_unix_micros, unix_micros},
    simulation::{host::Host, oracle::Verdict, process::client_id},
    store::{EventSummary, Record},
};

impl World {
    /// Call it once things are quiet.
    pub(super) fn check_agreement(&self) -> Verdict {
        let Some(observers) = self.settings.observers else { return Ok(()) };
        let hosts: Vec<_> = self.awake().map(|host| &self.hosts[host]).collect();
        let histories: Vec<_> = hosts.iter().map(|host| history_of(host)).collect();
        let ids = |history: &Vec<EventSummary>| {
            history.iter().map(|entry| entry.id).collect::<BTreeSet<_>>()
        };
        let is_same =
            |history| ids(history) == ids(&histories[0]) && history.len() == histories[0].len();
        if !histories.iter().all(is_same) {
            return Err("guarantee 5 is broken: the members' histories differ".to_owned());
        }
        for (client, watched) in self.watched.iter().enumerate() {
            let id = client_id(client);
            let ask = |host: &&Host| {
                host.monitor().fleet.inspect(&id, |client, _| client.level().to_string())
            };
            let levels: Vec<_> = hosts.iter().filter_map(ask).collect();
            let is_removed = levels.is_empty() && watched.may_be_removed();
            let entries = histories[0].iter().filter(|entry| entry.client == id);
            let entries = entries.filter_map(|entry| hosts[0].store.event(entry.sequence).unwrap());
            let entries =
                entries.filter(|entry| !matches!(entry.event.change, Change::Relabelled { .. }));
            let last = entries.max_by_key(order);
            // A lead may hand a client on with a transition that it does not live to write down.
            let serial = hosts
                .iter()
                .find_map(|host| host.monitor().fleet.inspect(&id, |client, _| client.serial()));
            let at = self.circumstances();
            let written = last.as_ref().map_or(unix_micros(at.epoch), order);
            let is_cut_short = serial.filter(|&serial| serial > written).is_some_and(|serial| {
                watched.is_just_before_failover(at.time_of(from_unix_micros(serial)))
            });
            let recorded = match last.map(|last| last.event.change) {
                _ if is_cut_short => levels[0].clone(),
                Some(Change::Level(transition)) => transition.to.to_string(),
                _ => "healthy".to_owned(),
            };
            let wanted = vec![recorded.clone(); observers.min(hosts.len())];
            // If it has joined again since, and no lead has lived to say so, it has no later entry.
            let is_new =
                watched.may_end_in_removed_level() && levels.iter().all(|one| one == "healthy");
            if levels != wanted && !is_removed && !is_new && watched.seen().is_some() {
                return Err(format!(
                    "guarantee 5 is broken: c{client} is {levels:?}, and {recorded} in the history"
                ));
            }
        }
        Ok(())
    }
}

fn history_of(host: &Host) -> Vec<EventSummary> {
    let mut entries = Vec::new();
    host.store.for_each_event(|entry| entries.push(entry)).unwrap();
    entries
}

fn order(record: &Record) -> u64 {
    match &record.event.change {
        Change::Level(transition) => transition.serial,
        _ => unix_micros(record.time),
    }
}
