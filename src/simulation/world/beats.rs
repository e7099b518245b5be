//! Takes beats from the processes to a monitor, directly or through the relay, and on to observers.

use std::time::Duration;

use super::state::{TICK, World, up_to};
use crate::{
    cluster::MemberId,
    monitor::{ClientId, Cut},
    simulation::{
        oracle::Verdict,
        process::{Message, Process, Sent, client_id},
        relay::{Batch, EndedStream},
        settings::GRACE,
    },
};

/// How long a client or a relay waits for an answer, before it tries another way.
const PATIENCE: Duration = Duration::from_secs(2);

/// How a beat comes to a monitor.
#[derive(Clone, Copy)]
enum Way<'a> {
    Direct,
    Relay(&'a Batch),
    Member(&'a Batch),
}

/// Clients.
impl World {
    pub(super) fn beat(&mut self) -> Verdict {
        let now = self.now;
        let has_monitor = self.hosts.iter().any(|host| host.running.is_some());
        for index in (0..self.processes.len()).rev() {
            let Process { service, dies, stalled_until, fails_until, .. } = self.processes[index];
            if dies <= now {
                self.end_process(index);
                continue;
            }
            let mut is_way_open = has_monitor && self.relay.down_until <= now;
            if !service.is_relayed && !self.processes[index].is_connected() {
                let entry = self.choose_entry();
                is_way_open = entry.is_some();
                self.processes[index].entry = entry.unwrap_or_default();
            }
            let is_twin = |other: &&Process| other.service.client == service.client;
            if self.processes.iter().filter(is_twin).count() > 1 {
                self.watched[service.client].overlap(now);
            }
            if let Some(sent) = self.processes[index].poll_beat(now, is_way_open) {
                self.send(index, sent);
            }
            if now < stalled_until.max(fails_until) {
                self.lapse(service.client);
            }
        }
        for host in self.awake().collect::<Vec<_>>() {
            for sent in std::mem::take(&mut self.hosts[host].unread) {
                self.take(host, &sent, Way::Direct)?;
            }
            let ended = std::mem::take(&mut self.hosts[host].unread_ends);
            self.take_ends(host, &ended, true);
        }
        if now.as_millis().is_multiple_of(50) {
            self.relay_batch()?;
            self.forward_batches()?;
        }
        Ok(())
    }

    /// Sends a beat of the process at `index`.
    pub(super) fn send(&mut self, index: usize, sent: Sent) {
        match sent.service.is_relayed {
            true => self.relay.beats.push(sent),
            false => self.hosts[self.processes[index].entry].unread.push(sent),
        }
    }

    pub(super) fn end_process(&mut self, index: usize) {
        self.end_stream(index, self.now, true);
        let client = self.processes.remove(index).service.client;
        self.lapse(client);
    }

    /// Has a monitor or the relay end a process's stream. It opens no other `until` then.
    pub(super) fn disconnect(&mut self, index: usize, until: Duration) {
        self.end_stream(index, until, false);
    }

    /// Like [`Self::disconnect`]. If the stream `is_broken`, it has ended at the client's side.
    pub(super) fn end_stream(&mut self, index: usize, until: Duration, is_broken: bool) {
        let process = &mut self.processes[index];
        let Some(stream) = process.disconnect(until) else { return };
        let ended = EndedStream { client: process.service.client, stream, is_broken };
        let host = &mut self.hosts[process.entry];
        if process.service.is_relayed {
            self.relay.ended.push(ended);
        } else if host.running.is_some() {
            host.unread_ends.push(ended);
        }
    }

    /// Ends every stream to a host. Each client tries again within so many `seconds`.
    pub(super) fn disconnect_from(&mut self, host: usize, seconds: u32) {
        let has_relay = self.relay.entry == Some(host);
        for index in 0..self.processes.len() {
            let process = &mut self.processes[index];
            if process.service.is_relayed && has_relay {
                // A relay may take one more beat before it sends its clients away.
                self.relay.beats.extend(process.send(self.now, process.outcome_of_check(self.now)));
            } else if process.service.is_relayed || process.entry != host || !process.is_connected()
            {
                continue;
            }
            self.disconnect(index, self.now + up_to(seconds));
        }
        if has_relay {
            self.relay.disconnect();
            self.relay.stalled_until = self.relay.stalled_until.max(self.now + TICK);
        }
    }

    /// Sends the clients of a member that is frozen or cut off to another.
    pub(super) fn move_clients(&mut self) {
        for host in 0..self.hosts.len() {
            let Some(node) = self.hosts[host].running.as_ref().and_then(|one| one.node()) else {
                continue;
            };
            let is_due = self.now.as_millis().is_multiple_of(3000);
            let frozen = &self.hosts[host].frozen;
            if frozen.contains(&self.now) && frozen.start + PATIENCE == self.now
                || is_due && self.hosts[host].is_awake(self.now) && node.view().is_shedding()
            {
                self.disconnect_from(host, 1);
            }
        }
    }

    pub(super) fn lapse(&mut self, client: usize) {
        self.last_lapse[client] = self.now;
        self.watched[client].lapse();
    }

    /// A monitor on its own takes connections while it is frozen too.
    fn choose_entry(&self) -> Option<usize> {
        if self.cluster.is_none() {
            return self.hosts[0].running.is_some().then_some(0);
        }
        let is_ready = |&host: &usize| {
            self.hosts[host].monitor().node().is_some_and(|node| !node.view().is_isolated())
        };
        fastrand::choice(self.awake().filter(is_ready).collect::<Vec<_>>())
            .or_else(|| self.any_awake())
    }
}

/// Batches.
impl World {
    fn relay_batch(&mut self) -> Verdict {
        let entry = self.relay.entry.or_else(|| self.choose_entry());
        let Some(host) = entry.filter(|&host| self.hosts[host].is_awake(self.now)) else {
            let is_any_awake = self.awake().next().is_some();
            self.was_relay_lost |= !is_any_awake;
            return Ok(());
        };
        let Some(batch) = self.relay.send(self.now, host, self.hosts[host].monitor()) else {
            return Ok(());
        };
        let monitor = self.hosts[host].monitor();
        monitor
            .relays
            .hear(&ClientId::new("relay").unwrap(), monitor.fleet.now().counted, 1)
            .unwrap();
        if self.cluster.is_some() {
            batch
                .named
                .carry(batch.beats.iter().map(|sent| client_id(sent.service.client)).collect());
        }
        self.take_batch(host, Way::Relay(&batch), &batch)
    }

    /// Each member passes on beats to each other that it takes to be alive.
    pub(super) fn forward_batches(&mut self) -> Verdict {
        for from in self.awake().collect::<Vec<_>>() {
            let Some(cluster) = &self.cluster else { break };
            let view = self.hosts[from].monitor().node().unwrap().view();
            let mut batches = Vec::new();
            let mut uplinks = std::mem::take(&mut self.hosts[from].uplinks);
            for (to, host) in self.hosts.iter().enumerate().filter(|&(to, _)| to != from) {
                let Some(run) = view.run_of(host.store.journal.head().journal) else {
                    if let Some(mut uplink) = uplinks.remove(&to) {
                        uplink.disconnect();
                    }
                    continue;
                };
                let uplink = uplinks.entry(to).or_default();
                let is_open = host.member() == Some(run)
                    && host.is_awake(self.now)
                    && cluster.network.can_call(self.now, from, to);
                if host.member() != Some(run) || !is_open && uplink.has_waited(self.now, PATIENCE) {
                    uplink.disconnect();
                } else if self.now < cluster.network.lossy_until && fastrand::u8(..40) == 0 {
                    uplink.stalled_until = self.now + up_to(1);
                } else if is_open {
                    batches
                        .extend(uplink.send(self.now, to, host.monitor()).map(|batch| (to, batch)));
                }
            }
            self.hosts[from].uplinks = uplinks;
            for (to, batch) in batches {
                self.take_batch(to, Way::Member(&batch), &batch)?;
            }
        }
        Ok(())
    }

    fn take_batch(&mut self, host: usize, way: Way<'_>, batch: &Batch) -> Verdict {
        for sent in &batch.beats {
            self.take(host, sent, way)?;
        }
        self.take_ends(host, &batch.ended, matches!(way, Way::Relay(_)));
        Ok(())
    }

    /// A monitor reads that streams have ended. If it `is_entry`, it passes that on.
    fn take_ends(&mut self, host: usize, ended: &[EndedStream], is_entry: bool) {
        for &EndedStream { client, stream, is_broken } in ended {
            let fleet = &self.hosts[host].monitor().fleet;
            let is_broken = fleet.end_stream(&client_id(client), stream, is_broken);
            for uplink in self.hosts[host].uplinks.values_mut().filter(|_| is_entry) {
                uplink.ended.push(EndedStream { client, stream, is_broken });
            }
            if is_broken {
                self.watched[client].hear_break();
            }
        }
    }
}

/// Monitors.
impl World {
    /// A monitor reads a beat.
    fn take(&mut self, host: usize, sent: &Sent, way: Way<'_>) -> Verdict {
        let client = sent.service.client;
        let batch = match way {
            Way::Direct => None,
            Way::Relay(batch) | Way::Member(batch) => Some(batch),
        };
        let link = batch.map_or(&sent.link, |batch| &batch.link);
        let age = batch.map_or(Duration::ZERO, |_| self.now - sent.time);
        let is_held_up =
            sent.was_held_up || batch.is_some_and(|batch| batch.ends_outage) && !age.is_zero();
        let mut beat = sent.to_beat(link, self.wall());
        beat.grace = sent.was_held_up.then_some((Cut::Upstream, GRACE));
        let monitor = self.hosts[host].monitor();
        let fleet = monitor.fleet.clone();
        let arrived =
            fleet.backdate(&mut beat, fleet.now(), age, batch.map(|batch| batch.unbroken_since));
        let outcome = match monitor.node().cloned() {
            None => fleet.beat(arrived, &beat),
            Some(node) => {
                let view = node.view();
                let is_routed = matches!(way, Way::Member(_));
                if !is_routed {
                    let mut passed_on = sent.clone();
                    passed_on.was_held_up = beat.grace.is_some();
                    self.forward(host, &view.observers(&beat.client), &passed_on);
                }
                if !is_routed && !view.observes(&beat.client) {
                    return Ok(());
                }
                node.take_beat(arrived, &beat)
            }
        };
        let Ok(ack) = outcome else {
            self.watched[client].overlap(self.now);
            self.refuse(sent);
            return Ok(());
        };
        // The goodbye of a process that has lost the id is not the client's, and a beat may be older
        // than a failure.
        let may_be_void = match sent.message {
            Message::Beat => self.cluster.is_none() && self.last_report[client].is_some(),
            _ => true,
        };
        if ack.ignored && may_be_void {
            return self.observe_change(client);
        }
        if sent.service.has_instance_id && !ack.ignored {
            self.watched[client].hear_from(self.now, sent.instance, sent.continues_stream);
        }
        if let Message::Failure { is_fatal } = sent.message {
            let is_newest =
                self.last_heard[client].max(self.last_report[client]) < Some(sent.name());
            self.last_report[client] = self.last_report[client].max(Some(sent.name()));
            let is_news = is_newest || self.cluster.is_none();
            self.watched[client].hear_failure(self.now, self.now - sent.time, is_fatal, is_news);
            self.note_pageable();
            self.cancel_goodbye(client);
        } else if self.last_heard[client] < Some(sent.name()) || self.cluster.is_none() {
            self.last_heard[client] = Some(sent.name());
            let has_lapsed = self.last_lapse[client] >= sent.time;
            // A member cannot tell how long a beat has waited while it was frozen.
            let frozen = &self.hosts[host].frozen;
            let earliest = if frozen.contains(&sent.time) { frozen.start } else { sent.time };
            self.watched[client].hear(self.now, self.now - earliest, is_held_up, has_lapsed);
            match sent.message {
                Message::Goodbye { back_within } => {
                    self.watched[client].hear_goodbye(self.now - sent.time, back_within)
                }
                _ => self.cancel_goodbye(client),
            }
        }
        // The client is not answered before this, and so has no cause to think that it was heard.
        if ack.corrects_store {
            self.hosts[host].write();
        }
        self.observe_change(client)
    }

    fn forward(&mut self, from: usize, observers: &[MemberId], sent: &Sent) {
        for to in (0..self.hosts.len()).filter(|&to| to != from) {
            if observers.contains(&self.hosts[to].store.journal.head().journal) {
                self.hosts[from].uplinks.entry(to).or_default().beats.push(sent.clone());
            }
        }
    }

    fn refuse(&mut self, sent: &Sent) {
        let client = sent.service.client;
        self.note(format!("a process of c{client} is refused"));
        self.lapse(client);
        if let Some(index) =
            self.processes.iter().position(|process| process.has_stream(&sent.link))
        {
            self.disconnect(index, self.now + up_to(2));
        }
    }
}
