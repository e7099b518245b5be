//! Shows the oracle what a user could see.

use std::time::Duration;

use super::state::{Endpoint, SECOND, TICK, World};
use crate::{
    actions::{Actions, MASS_FAILURE},
    monitor::{Change, Client},
    simulation::{
        host::Host,
        oracle::{Seen, Verdict},
        process::{Process, client_id},
        settings::{Action, BRAKE_HOLD, Kind, Labels},
    },
    store::Record,
};

/// After an outage, the longest wait before a retry, or before Alertmanager's next repeat.
pub(super) const RETRY: Duration = Duration::from_secs(31);

/// What the hosts say of a client, and which of them says it.
enum Answer {
    Lead(usize, Option<Seen>),
    NoLead(usize),
    /// Those that have it are all down.
    Unknown,
}

impl World {
    /// Lets a tick pass. For a monitor on its own, it counts only if that is listening.
    pub(super) fn listen(&mut self) -> Verdict {
        if self.cluster.is_none() && !self.hosts[0].is_awake(self.now) {
            for watched in &mut self.watched {
                watched.pass_unwatched(TICK);
            }
            return Ok(());
        }
        for watched in &mut self.watched {
            watched.listen(TICK);
        }
        for host in self.hosts.iter_mut().filter(|host| host.is_awake(self.now)) {
            host.monitor_mut().tick();
        }
        self.note_pageable();
        self.observe_if_changed()
    }

    pub(super) fn observe_if_changed(&mut self) -> Verdict {
        let is_observed =
            self.hosts.iter().all(|host| host.observed == host.store.journal.newest());
        if is_observed { Ok(()) } else { self.observe() }
    }

    pub(super) fn note_pageable(&mut self) {
        for client in 0..self.watched.len() {
            let is_silenced = self.is_surely_silenced(client);
            self.watched[client].note_pageable(self.now, is_silenced);
        }
    }

    pub(super) fn observe(&mut self) -> Verdict {
        (0..self.watched.len()).try_for_each(|client| self.observe_change(client))?;
        for host in &mut self.hosts {
            host.observed = host.store.journal.newest();
        }
        Ok(())
    }

    pub(super) fn observe_change(&mut self, client: usize) -> Verdict {
        let answer = self.query(client);
        self.trace();
        self.read_history()?;
        let watched = &mut self.watched[client];
        let verdict = match answer {
            Answer::Lead(host, seen) => {
                let host = &self.hosts[host];
                let is_complete =
                    self.cluster.is_none() && host.read == host.store.journal.newest();
                watched.see(self.now, seen, &host.settings, is_complete)
            }
            Answer::NoLead(host) => watched.see_no_lead(self.now, &self.hosts[host].settings),
            Answer::Unknown => Ok(()),
        };
        verdict.map_err(|problem| format!("c{client}: {problem}"))
    }

    /// Of two leads, it gives the gloomier's answer.
    fn query(&self, client: usize) -> Answer {
        let id = client_id(client);
        let ask = |host: usize| {
            let look =
                |client: &Client, _| (client.is_led_here(), client.rank(), host, seen(client));
            self.hosts[host].monitor().fleet.inspect(&id, look)
        };
        let has_just_woken = |host: usize| {
            self.cluster.is_some() && self.now < self.hosts[host].frozen.end + SECOND / 4
        };
        let watched = &self.watched[client];
        let is_unknown = !watched.may_be_removed() || self.awake().any(has_just_woken);
        let answers = self.awake().filter(|&host| !has_just_woken(host)).filter_map(ask);
        match answers.max_by_key(|&(is_led, rank, ..)| (is_led, rank)) {
            Some((is_led, _, host, seen)) if watched.may_be_left_over(self.now, is_led, &seen) => {
                Answer::Lead(host, None)
            }
            Some((true, _, host, seen)) => Answer::Lead(host, Some(seen)),
            Some((_, _, host, _)) => Answer::NoLead(host),
            None if self.cluster.is_some() && is_unknown => Answer::Unknown,
            None => self.awake().next().map_or(Answer::Unknown, |host| Answer::Lead(host, None)),
        }
    }

    /// Reads what each monitor has announced itself.
    pub(super) fn read_history(&mut self) -> Verdict {
        let mut records = Vec::new();
        for (index, host) in self.hosts.iter_mut().enumerate() {
            if host.read != host.store.journal.head() {
                let excerpt = host.store.read_blocking(host.read, 10_000).unwrap().unwrap();
                host.read = excerpt.end;
                let own = excerpt.records.into_iter().filter(|record| record.origin.is_none());
                records.extend(own.map(|record| (index, record)));
            }
        }
        records.sort_by_key(|(_, record)| record.time);
        records.iter().try_for_each(|(host, record)| self.read_record(*host, record))
    }

    fn read_record(&mut self, host: usize, record: &Record) -> Verdict {
        let event = &record.event;
        let client: usize = event.client.as_str()[1..].parse().unwrap();
        let (from, to) = match (&event.change, event.change.history_entry()) {
            (Change::Joined, _) => ("forgotten", "healthy"),
            (_, Some(entry)) => (entry.from, entry.to),
            _ => return Ok(()),
        };
        let time = self.circumstances().time_of(record.time);
        self.note(format!("history of m{host}: c{client} went from {from} to {to} at {time:.3?}"));
        if to != "forgotten" {
            self.cancel_goodbye(client);
        }
        for action in self.settings.actions.iter().filter(|action| !action.gives_up_soon) {
            let pager = &mut self.endpoints.get_mut(&action.address).unwrap().pagers[client];
            let is_new =
                time > self.reconfigured && !self.watched[client].has_failed_over(time..=self.now);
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
        let all: Vec<_> =
            self.awake().map(|host| self.hosts[host].monitor().actions.clone()).collect();
        let is_braked =
            all.iter().flat_map(|one| one.events()).any(|event| event.kind == MASS_FAILURE);
        self.braked_for = if is_braked && !self.is_split() {
            self.braked_for + Duration::from_secs(1)
        } else {
            Duration::ZERO
        };
        if self.braked_for > 3 * BRAKE_HOLD {
            return Err("guarantee 6 is broken: the brake does not let go".to_owned());
        }
        let at = self.circumstances();
        let stats: Vec<_> = all.iter().flat_map(|one| one.stats()).collect();
        let has_run = |host: &Host| host.started.max(host.frozen.end) + SECOND < at.now;
        let is_at_work = !self.is_split() && self.awake().any(|host| has_run(&self.hosts[host]));
        let split_until = self.cluster.as_ref().map(|cluster| cluster.split_until);
        for action in self.settings.actions.clone() {
            // One side's repeat may have undone the other's resolution, until that is repeated too.
            let awaits_repeat = action.address.0 == Kind::Alertmanager
                && split_until.is_some_and(|until| !until.is_zero() && at.now < until + RETRY / 2);
            let is_paused =
                stats.iter().any(|(name, stats)| *name == action.name() && stats.is_paused);
            for client in 0..self.watched.len() {
                let is_held = is_braked || self.may_be_silenced(client);
                let endpoint = self.endpoints.get_mut(&action.address).unwrap();
                let is_free = !is_paused
                    && !awaits_repeat
                    && endpoint.last_outage.is_none_or(|last| last + RETRY < at.now)
                    && endpoint.receiver.refuses.is_none_or(|(refused, _)| refused != client)
                    && is_at_work;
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
    pub(super) fn has_settled(&self) -> bool {
        let is_alive =
            |client| self.processes.iter().any(|process| process.service.client == client);
        let is_calm = |process: &Process| {
            process.stalled_until.max(process.fails_until) < self.now
                && process.dies == Duration::MAX
        };
        let is_told = |action: &Action| {
            let Endpoint { receiver, pagers, .. } = &self.endpoints[&action.address];
            let is_refused =
                |client| receiver.refuses.is_some_and(|(refused, _)| refused == client);
            pagers.iter().enumerate().all(|(client, pager)| pager.is_right() || is_refused(client))
        };
        self.plans.is_empty()
            && self.awake().count() == self.present().count()
            && !self.is_split()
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
    pub(super) fn check_end(&self) -> Verdict {
        self.awake().try_for_each(|host| self.check_host(&self.hosts[host].monitor().actions))?;
        for action in &self.settings.actions {
            self.endpoints[&action.address].events.check_end()?;
        }
        self.check_agreement()
    }

    fn check_host(&self, actions: &Actions) -> Verdict {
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
    Seen {
        level: client.level().to_string(),
        labels: labels(client.labels()),
        has_beaten: client.has_beaten(),
        serial: client.serial(),
    }
}

fn labels(labels: &crate::monitor::Labels) -> Labels {
    Labels {
        is_batch: labels.get("tier") == Some("batch"),
        is_red: labels.get("team") == Some("red"),
    }
}
