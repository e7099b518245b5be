//! All that can go wrong, and all that an operator can do.

use std::time::Duration;

use super::state::{Plan, Silence, TICK, World, up_to};
use crate::{
    actions, monitor,
    simulation::{
        monitor::Monitor,
        oracle::Verdict,
        process::{Process, client_id},
        receiver::Outage,
        settings::{Kind, Labels},
    },
};

const SECOND: Duration = Duration::from_secs(1);

impl World {
    pub(super) fn make_trouble(&mut self) -> Verdict {
        match fastrand::u8(..20) {
            0..8 => self.trouble_a_client(fastrand::usize(..self.services.len())),
            8 => self.trouble_all_clients(),
            9 => self.trouble_the_relay(),
            10 | 11 => self.trouble_a_receiver(),
            _ if !self.is_listening() => {}
            12 | 13 => return self.stop_monitor(),
            14 => self.trouble_the_monitor(),
            15 | 16 => {
                self.change_settings();
                return self.reload();
            }
            17 => return self.forget(fastrand::usize(..self.services.len())),
            _ => self.change_silences(),
        }
        Ok(())
    }

    pub(super) fn do_what_is_planned(&mut self) -> Verdict {
        while let Some(index) = self.plans.iter().position(|&(due, _)| due <= self.now) {
            match self.plans.remove(index).1 {
                Plan::StartMonitor => self.start_monitor()?,
                Plan::StopMonitor if self.is_listening() => self.stop_monitor()?,
                Plan::StopMonitor => {}
                Plan::Reload if self.is_listening() => self.reload()?,
                Plan::Reload => self.plan(SECOND, Plan::Reload),
                Plan::Stall(client, time) => self.stall(client, time),
                Plan::StartProcess(client) => self.start_process(client),
            }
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
        match fastrand::u8(..10) {
            0 | 1 => {
                self.note(format!("c{client} dies"));
                self.end_process(index);
            }
            2 => {
                self.note(format!("c{client} dies, to be started again"));
                self.end_process(index);
                self.plan(
                    if fastrand::bool() { TICK } else { up_to(15) },
                    Plan::StartProcess(client),
                );
            }
            3 => {
                self.note(format!("c{client} says goodbye"));
                if let Some(goodbye) = self.processes[index].send(self.now, true) {
                    self.send(goodbye);
                }
                self.end_process(index);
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
        self.processes.push(Process::start(self.services[client], Labels::random(), self.now));
    }

    fn forget(&mut self, client: usize) -> Verdict {
        let id = client_id(client);
        let fleet = self.monitor().fleet.clone();
        let Some((labels, level)) =
            fleet.inspect(&id, |known, _| (known.labels().clone(), known.level()))
        else {
            return Ok(());
        };
        self.note(format!("c{client} is forgotten on request"));
        fleet.forget(id, labels, level);
        self.write();
        self.watched[client].forget();
        self.observe()
    }
}

/// The monitor.
impl World {
    pub(super) fn start_monitor(&mut self) -> Verdict {
        self.note("the monitor starts");
        if self.now > Duration::ZERO && fastrand::u8(..4) == 0 {
            self.change_settings();
        }
        self.store = self.store.reopen(self.wall()).unwrap();
        self.running = Some(Monitor::start(&self.settings, self.store.clone(), self.clock.clone()));
        self.read = self.store.journal.oldest();
        self.started = self.now;
        for index in 0..self.processes.len() {
            self.disconnect(index, self.now + up_to(4));
        }
        self.handle_new_settings()
    }

    fn stop_monitor(&mut self) -> Verdict {
        let is_clean = fastrand::u8(..3) == 0;
        self.note(if is_clean { "the monitor is stopped" } else { "the monitor is killed" });
        let monitor = self.running.take().unwrap();
        if is_clean {
            monitor.writer.finish();
        }
        self.read_history()?;
        // What is counted is saved every second, and more often in a run's first ten.
        let unsaved =
            if self.now < self.started + 10 * SECOND { SECOND / 2 } else { 3 * SECOND / 2 };
        for watched in &mut self.watched {
            watched.cut_off(unsaved);
            watched.crash();
        }
        for index in 0..self.processes.len() {
            // A relay may take one more beat before it sends its clients away.
            let process = &mut self.processes[index];
            if process.service.is_relayed {
                self.relay.beats.extend(process.send(self.now, false));
            }
            self.disconnect(index, self.now);
        }
        self.relay.disconnect();
        self.unread.clear();
        self.unsaved.clear();
        self.ready.clear();
        self.unanswered.clear();
        self.faults += 1;
        self.braked_for = self.braked_for.saturating_sub(SECOND);
        self.plan(if fastrand::bool() { TICK } else { up_to(8) }, Plan::StartMonitor);
        Ok(())
    }

    fn trouble_the_monitor(&mut self) {
        if fastrand::bool() {
            self.note("the monitor goes into a crash loop");
            let period = 2 * SECOND + up_to(3);
            for crash in 0..10 {
                self.plan(period * crash, Plan::StopMonitor);
            }
        } else {
            let time = up_to(15);
            self.note(format!("the monitor is frozen for {time:?}"));
            self.frozen_until = self.now + time;
            for watched in &mut self.watched {
                watched.cut_off(SECOND.mul_f64(0.55));
            }
        }
    }

    fn change_settings(&mut self) {
        let before = self.settings.actions.clone();
        self.settings.change();
        self.note(format!("the settings become {:?}", self.settings));
        for action in self
            .settings
            .actions
            .iter()
            .filter(|action| before.iter().all(|old| old.address != action.address))
        {
            // It may take over incidents whose beginnings went to another receiver.
            let is_moved = before.iter().any(|old| old.name() == action.name());
            for pager in self
                .endpoints
                .get_mut(&action.address)
                .unwrap()
                .pagers
                .iter_mut()
                .filter(|_| is_moved)
            {
                pager.allow_loss();
            }
        }
        for old in before {
            let is_kept = self.settings.actions.iter().any(|action| action.address == old.address);
            for pager in &mut self.endpoints.get_mut(&old.address).unwrap().pagers {
                pager.owe_goodbye(false);
                if !is_kept {
                    pager.abandon();
                }
            }
        }
    }

    fn reload(&mut self) -> Verdict {
        self.note("the monitor reloads");
        self.running.as_mut().unwrap().reload(&self.settings);
        self.faults += 1;
        self.handle_new_settings()
    }

    fn handle_new_settings(&mut self) -> Verdict {
        self.reconfigured = self.now;
        for watched in &mut self.watched {
            watched.reconfigure();
        }
        self.observe()?;
        self.note_pageable();
        Ok(())
    }

    fn change_silences(&mut self) {
        let actions = self.monitor().actions.clone();
        let in_force = self.silences.iter_mut().find(|silence| self.now < silence.ends);
        if let Some(silence) = in_force.filter(|_| fastrand::bool()) {
            silence.ends = self.now;
            let known = actions.silence_in_force(&silence.id).unwrap();
            actions.put_silence(actions::Silence { lifted: true, ..known }).unwrap();
            self.note("a silence is lifted");
        } else {
            let client = (fastrand::u8(..3) > 0).then(|| fastrand::usize(..self.services.len()));
            let red = client.is_none().then(|| ("team".to_owned(), "red".to_owned()));
            let labels = monitor::Labels::new(red.into_iter().collect()).unwrap();
            let time = up_to(30);
            let silence = actions::Silence::new(client.map(client_id), labels, self.wall() + time);
            self.note(format!("{client:?} is silenced for {time:?}"));
            self.silences.push(Silence { id: silence.id.clone(), client, ends: self.now + time });
            actions.put_silence(silence).unwrap();
        }
        self.write();
        self.note_pageable();
    }
}

/// The relay and the receivers.
impl World {
    fn trouble_the_relay(&mut self) {
        let time = up_to(8);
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
