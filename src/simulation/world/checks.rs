//! Shows the oracle what a user could see.

use std::time::Duration;

use super::state::{Endpoint, TICK, World};
use crate::{
    actions::MASS_FAILURE,
    monitor::{Change, Client},
    simulation::{
        oracle::{Seen, Verdict},
        process::{Process, client_id},
        settings::{Action, BRAKE_HOLD, Kind, Labels},
    },
    store::Record,
};

/// After an outage, the longest wait before a retry, or before Alertmanager's next repeat.
const RETRY: Duration = Duration::from_secs(31);

impl World {
    /// Lets a tick pass in which the monitor is listening.
    pub(super) fn listen(&mut self) -> Verdict {
        for client in 0..self.watched.len() {
            self.watched[client].listen(TICK);
        }
        self.monitor().tick();
        self.note_pageable();
        if self.observed == self.store.journal.newest() { Ok(()) } else { self.observe() }
    }

    pub(super) fn note_pageable(&mut self) {
        for client in 0..self.watched.len() {
            let is_silenced = self.is_silenced(client, true);
            self.watched[client].note_pageable(self.now, is_silenced);
        }
    }

    pub(super) fn observe(&mut self) -> Verdict {
        (0..self.watched.len()).try_for_each(|client| self.observe_change(client))?;
        self.observed = self.store.journal.newest();
        Ok(())
    }

    pub(super) fn observe_change(&mut self, client: usize) -> Verdict {
        let seen = self.monitor().fleet.inspect(&client_id(client), |client, _| seen(client));
        self.read_history()?;
        let is_complete = self.read == self.store.journal.newest();
        let verdict = self.watched[client].see(self.now, seen, &self.settings, is_complete);
        verdict.map_err(|problem| format!("c{client}: {problem}"))
    }

    pub(super) fn read_history(&mut self) -> Verdict {
        if self.read == self.store.journal.head() {
            return Ok(());
        }
        let excerpt = self.store.read_blocking(self.read, 1000).unwrap().unwrap();
        self.read = excerpt.end;
        excerpt.records.iter().try_for_each(|record| self.read_record(record))
    }

    fn read_record(&mut self, record: &Record) -> Verdict {
        let event = &record.event;
        let client: usize = event.client.as_str()[1..].parse().unwrap();
        let (from, to) = match (&event.change, event.change.history_entry()) {
            (Change::Joined, _) => ("forgotten", "healthy"),
            (_, Some(entry)) => (entry.from, entry.to),
            _ => return Ok(()),
        };
        let time = record.time.duration_since(self.circumstances().epoch).unwrap();
        self.note(format!("history: c{client} went from {from} to {to} at {time:.3?}"));
        if to != "forgotten" {
            self.cancel_goodbye(client);
        }
        for action in self.settings.actions.iter().filter(|action| !action.gives_up_soon) {
            let pager = &mut self.endpoints.get_mut(&action.address).unwrap().pagers[client];
            let is_new = time > self.reconfigured;
            if to == "departed" && is_new && action.address.0 != Kind::Alertmanager {
                pager.owe_goodbye(action.wants(to, labels(&event.labels)));
            }
        }
        self.watched[client]
            .record(time, from, to)
            .map_err(|problem| format!("c{client}: {problem}"))
    }

    pub(super) fn cancel_goodbye(&mut self, client: usize) {
        for endpoint in self.endpoints.values_mut() {
            endpoint.pagers[client].owe_goodbye(false);
        }
    }

    /// Call it every second.
    pub(super) fn check_receivers(&mut self) -> Verdict {
        let actions = self.monitor().actions.clone();
        let is_braked = actions.events().iter().any(|event| event.kind == MASS_FAILURE);
        self.braked_for =
            if is_braked { self.braked_for + Duration::from_secs(1) } else { Duration::ZERO };
        if self.braked_for > 3 * BRAKE_HOLD {
            return Err("guarantee 6 is broken: the brake does not let go".to_owned());
        }
        let at = self.circumstances();
        let stats = actions.stats();
        for action in self.settings.actions.clone() {
            let is_paused =
                stats.iter().any(|(name, stats)| *name == action.name() && stats.is_paused);
            for client in 0..self.watched.len() {
                let is_held = is_braked || self.is_silenced(client, false);
                let endpoint = self.endpoints.get_mut(&action.address).unwrap();
                let is_free = !is_paused
                    && endpoint.last_outage.is_none_or(|last| last + RETRY < at.now)
                    && endpoint.receiver.refuses.is_none_or(|(refused, _)| refused != client)
                    && self.started + Duration::from_secs(1) < at.now
                    && self.frozen_until + Duration::from_secs(1) < at.now;
                let verdict = endpoint.pagers[client].check_state(
                    &action,
                    &self.watched[client],
                    at,
                    is_free,
                    is_held,
                );
                verdict
                    .map_err(|problem| format!("{:?} of c{client}: {problem}", action.address))?;
            }
        }
        Ok(())
    }

    /// Whether nothing more can happen, but for retention.
    pub(super) fn has_settled(&mut self) -> bool {
        let is_alive =
            |client| self.processes.iter().any(|process| process.service.client == client);
        let is_calm =
            |process: &Process| process.stalled_until < self.now && process.dies == Duration::MAX;
        let is_told = |action: &Action| {
            let Endpoint { receiver, pagers, .. } = &self.endpoints[&action.address];
            let is_refused =
                |client| receiver.refuses.is_some_and(|(refused, _)| refused == client);
            pagers.iter().enumerate().all(|(client, pager)| pager.is_right() || is_refused(client))
        };
        self.plans.is_empty()
            && self.silences.iter().all(|silence| silence.ends < self.now)
            && self.processes.iter().all(is_calm)
            && self
                .watched
                .iter()
                .enumerate()
                .all(|(client, one)| one.has_settled(is_alive(client)))
            && self.settings.actions.iter().all(is_told)
            && self.check_end().is_ok()
    }

    /// Nothing is left over once things are quiet, unless a receiver never takes it.
    pub(super) fn check_end(&mut self) -> Verdict {
        let actions = self.monitor().actions.clone();
        if let Some(event) = actions.events().first() {
            return Err(format!("guarantee 6 is broken: {} has not ended", event.kind));
        }
        for (name, stats) in actions.stats() {
            let action = self.settings.actions.iter().find(|action| action.name() == name).unwrap();
            let may_wait = self.endpoints[&action.address].receiver.refuses.is_some();
            if stats.is_paused || stats.held > 0 || stats.waiting > 0 && !may_wait {
                return Err(format!("guarantee 6 is broken: {name} ends with {stats:?}"));
            }
        }
        Ok(())
    }
}

fn seen(client: &Client) -> Seen {
    Seen { level: client.level().to_string(), labels: labels(client.labels()) }
}

fn labels(labels: &crate::monitor::Labels) -> Labels {
    Labels {
        is_batch: labels.get("tier") == Some("batch"),
        is_red: labels.get("team") == Some("red"),
    }
}
