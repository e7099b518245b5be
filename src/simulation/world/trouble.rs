//! All that can go wrong, and all that an operator can do.

use std::time::Duration;

use super::state::{Plan, SECOND, Silence, TICK, World, up_to};
use crate::{
    actions, monitor,
    simulation::{
        oracle::Verdict,
        process::{Message, Process, client_id},
        receiver::Outage,
        settings::{Kind, Labels},
    },
};

impl World {
    pub(super) fn make_trouble(&mut self) -> Verdict {
        match (fastrand::u8(..if self.cluster.is_some() { 24 } else { 20 }), self.any_awake()) {
            (0..8, _) => self.trouble_a_client(fastrand::usize(..self.services.len())),
            (8, _) => self.trouble_all_clients(),
            (9, _) => self.trouble_the_relay(),
            (10 | 11, _) => self.trouble_a_receiver(),
            (_, None) => {}
            (12, Some(host)) => return self.forget(host, fastrand::usize(..self.services.len())),
            (13 | 14, Some(host)) => self.change_silences(host),
            (15, _) => return self.roll_out(),
            _ if self.cluster.is_some() => return self.trouble_the_cluster(),
            (16, _) => return self.roll_out(),
            (17 | 18, Some(host)) => return self.kill(host),
            (_, Some(host)) if fastrand::bool() => self.freeze(host),
            (_, Some(host)) => self.begin_crash_loop(host),
        }
        Ok(())
    }

    pub(super) fn do_what_is_planned(&mut self) -> Verdict {
        while let Some(index) = self.plans.iter().position(|&(due, _)| due <= self.now) {
            let is_ready = |host: usize| {
                self.hosts[host].is_awake(self.now) && self.hosts[host].leaving.is_none()
            };
            match self.plans[index].1 {
                Plan::StartMonitor(host) => self.start_monitor(host)?,
                Plan::StopMonitor(host) if is_ready(host) => self.kill(host)?,
                Plan::Restart(host) if is_ready(host) => self.begin_leaving(host, Some(up_to(1))),
                Plan::StopMonitor(_) | Plan::Restart(_) => {}
                Plan::Reload(host) if is_ready(host) => self.reload(host)?,
                Plan::Reload(host) if self.hosts[host].is_retired => {}
                Plan::Reload(host) => self.plan(SECOND, Plan::Reload(host)),
                Plan::AddMember => self.add_member()?,
                Plan::Heal => self.fail_over(),
                Plan::Stall(client, time) => self.stall(client, time),
                Plan::StartProcess(client) => self.start_process(client),
                Plan::Crash(client) => self.crash(client, fastrand::bool()),
            }
            self.plans.remove(index);
        }
        Ok(())
    }
}

/// Clients.
impl World {
    fn trouble_a_client(&mut self, client: usize) {
        let Some(index) =
            self.processes.iter().position(|process| process.service.client == client)
        else {
            return self.start_process(client);
        };
        match fastrand::u8(..14) {
            0 | 1 => self.crash(client, fastrand::bool()),
            2 => {
                self.crash(client, fastrand::bool());
                self.plan(
                    if fastrand::bool() { TICK } else { up_to(15) },
                    Plan::StartProcess(client),
                );
            }
            3 | 10 => {
                let back_within = fastrand::bool().then(|| 2 * SECOND + up_to(25));
                self.note(format!("c{client} says goodbye, to be back within {back_within:?}"));
                self.end_with(index, Message::Goodbye { back_within });
                if let Some(time) = back_within.filter(|_| fastrand::bool()) {
                    self.plan(up_to(time.as_secs() as u32 + 5), Plan::StartProcess(client));
                }
            }
            11 => {
                let time = up_to(15);
                self.note(format!("the check of c{client} fails for {time:?}"));
                self.processes[index].fails_until = self.now + time;
            }
            12 => {
                let period = SECOND + up_to(6);
                for crash in 0..4 {
                    self.plan(period * crash, Plan::Crash(client));
                    self.plan(period * crash + SECOND / 2, Plan::StartProcess(client));
                }
            }
            13 if self.processes[index].is_connected() => {
                let time = up_to(2);
                self.note(format!("the proxy of c{client} restarts in {time:?}"));
                self.end_stream(index, self.now + time, true);
                self.watched[client].lose_proxy(self.now);
            }
            4 => self.stall(client, up_to(20)),
            5 => {
                for outage in 0..4 {
                    self.plan(13 * SECOND * outage, Plan::Stall(client, 10 * SECOND));
                }
            }
            6 => {
                self.note(format!("c{client} beats in a burst"));
                self.processes[index].bursts_until = self.now + up_to(3);
            }
            7 => self.start_process(client),
            _ => {
                let labels = Labels::random();
                self.note(format!("c{client} takes {labels:?}"));
                self.processes[index].labels = labels;
            }
        }
    }

    fn crash(&mut self, client: usize, says_so: bool) {
        let Some(index) = self.processes.iter().position(|one| one.service.client == client) else {
            return;
        };
        self.note(format!("c{client} dies{}", if says_so { ", and says so" } else { "" }));
        match says_so {
            true => self.end_with(index, Message::Failure { is_fatal: true }),
            false => self.end_process(index),
        }
    }

    fn end_with(&mut self, index: usize, last: Message) {
        if let Some(sent) = self.processes[index].send(self.now, last) {
            self.send(index, sent);
        }
        self.end_process(index);
    }

    fn trouble_all_clients(&mut self) {
        let time = up_to(25);
        for client in 0..self.services.len() {
            self.stall(client, time);
        }
    }

    fn stall(&mut self, client: usize, time: Duration) {
        self.note(format!("c{client} stalls for {time:?}"));
        for process in self.processes.iter_mut().filter(|process| process.service.client == client)
        {
            process.stalled_until = self.now + time;
        }
    }

    /// One that is running already goes on beside it for a while.
    fn start_process(&mut self, client: usize) {
        self.note(format!("a process of c{client} starts"));
        for process in self.processes.iter_mut().filter(|process| process.service.client == client)
        {
            process.dies = process.dies.min(self.now + up_to(6));
        }
        let mut process = Process::start(self.services[client], Labels::random(), self.now);
        if fastrand::u8(..6) == 0 {
            process.fails_until += up_to(8);
            self.note(format!("its check fails until {:?}", process.fails_until));
        }
        self.processes.push(process);
    }

    fn forget(&mut self, host: usize, client: usize) -> Verdict {
        let id = client_id(client);
        let fleet = self.hosts[host].monitor().fleet.clone();
        let Some((labels, level)) =
            fleet.inspect(&id, |known, _| (known.labels().clone(), known.level()))
        else {
            return Ok(());
        };
        // On a real clock, a removal does not come in the same microsecond as a beat.
        if self.cluster.is_some() && self.watched[client].last_heard == self.now {
            return Ok(());
        }
        self.note(format!("c{client} is forgotten on request to m{host}"));
        fleet.forget(id, labels, level);
        self.end_call(host);
        self.watched[client].forget(self.now);
        self.observe()
    }
}

/// Settings and silences.
impl World {
    /// Changes the settings, and has each monitor in turn reload them.
    fn roll_out(&mut self) -> Verdict {
        self.change_settings();
        if self.cluster.is_none() {
            return self.reload(0);
        }
        for host in self.present().collect::<Vec<_>>() {
            self.plan(up_to(8), Plan::Reload(host));
        }
        Ok(())
    }

    fn change_silences(&mut self, host: usize) {
        let actions = self.hosts[host].monitor().actions.clone();
        // In a cluster it takes a moment to reach the others, and in a split it may not.
        let is_sure = !self.is_split();
        let reaches_all = self.now + if self.cluster.is_some() { SECOND } else { Duration::ZERO };
        let in_force = self.silences.iter_mut().find(|silence| self.now < silence.binds.end);
        if let Some(silence) = in_force.filter(|_| fastrand::bool()) {
            let Some(known) = actions.silence_in_force(&silence.id) else { return };
            silence.binds.end = self.now;
            if is_sure {
                silence.ends = reaches_all;
            }
            actions.put_silence(actions::Silence { lifted: true, ..known }).unwrap();
            self.note(format!("a silence is lifted at m{host}"));
        } else {
            let client = (fastrand::u8(..3) > 0).then(|| fastrand::usize(..self.services.len()));
            let red = client.is_none().then(|| ("team".to_owned(), "red".to_owned()));
            let labels = monitor::Labels::new(red.into_iter().collect()).unwrap();
            let time = up_to(30);
            let silence = actions::Silence::new(client.map(client_id), labels, self.wall() + time);
            self.note(format!("{client:?} is silenced at m{host} for {time:?}"));
            let ends = self.now + time;
            let binds = if is_sure { reaches_all } else { ends }..ends;
            self.silences.push(Silence { id: silence.id.clone(), client, binds, ends });
            actions.put_silence(silence).unwrap();
        }
        self.end_call(host);
        self.note_pageable();
    }

    /// An operator's call is answered once its change is saved, and the other members have it.
    fn end_call(&mut self, host: usize) {
        self.hosts[host].write();
        if let Some(cluster) = &mut self.cluster {
            cluster.calling_until = self.now + SECOND;
        }
    }
}

/// The relay and the receivers.
impl World {
    fn trouble_the_relay(&mut self) {
        let time = up_to(8);
        self.was_relay_lost = true;
        if fastrand::bool() {
            self.note(format!("the relay is cut off for {time:?}"));
            self.relay.stalled_until = self.relay.stalled_until.max(self.now + time);
        } else {
            self.note(format!("the relay is down for {time:?}"));
            for index in 0..self.processes.len() {
                if self.processes[index].service.is_relayed {
                    self.disconnect(index, self.now + time + up_to(1));
                }
            }
            self.relay.kill(self.now + time);
        }
        for service in self.services.iter().filter(|service| service.is_relayed) {
            self.watched[service.client].cut_off(Duration::ZERO);
        }
    }

    fn trouble_a_receiver(&mut self) {
        let Some(address) = fastrand::choice(&self.settings.actions).map(|action| action.address)
        else {
            return;
        };
        let outages =
            [Outage::Unreachable, Outage::Error, Outage::Timeout, Outage::RetryAfter, Outage::Gone];
        let outage = if address.0 == Kind::Command {
            Outage::Error
        } else {
            fastrand::choice(outages).unwrap()
        };
        let time = up_to(25);
        self.note(format!("{address:?} has {outage:?} for {time:?}"));
        let endpoint = self.endpoints.get_mut(&address).unwrap();
        endpoint.receiver.outage = Some((outage, self.now + time));
        endpoint.last_outage = Some(self.now);
        if outage == Outage::Unreachable {
            for pager in &mut endpoint.pagers {
                pager.lose_alerts();
            }
        }
    }
}
