//! Starts, stops, freezes and reloads a monitor, and tells the oracle what that allows.

use super::state::{Cluster, Plan, SECOND, TICK, World, up_to};
use crate::{
    actions::Attempt,
    simulation::{monitor::Monitor, oracle::Verdict, process::client_id, settings::WRITE_OFF},
};

impl World {
    pub(super) fn start_monitor(&mut self, index: usize) -> Verdict {
        self.note(format!("m{index} starts"));
        let is_restart = self.hosts[index].store.journal.head().sequence > 1;
        if is_restart && fastrand::u8(..4) == 0 {
            match self.cluster {
                Some(_) => self.hosts[index].port = self.new_port(),
                None => self.change_settings(),
            }
        }
        let wall = self.wall();
        let host = &mut self.hosts[index];
        host.store = host.store.reopen(wall).unwrap();
        host.settings = self.settings.clone();
        host.running =
            Some(Monitor::start(&host.settings, host.store.clone(), self.clock.clone(), host.port));
        host.read = host.store.journal.oldest();
        host.started = self.now;
        let Some(cluster) = &mut self.cluster else {
            for process in 0..self.processes.len() {
                self.disconnect(process, self.now + up_to(4));
            }
            return self.handle_new_settings();
        };
        cluster.network.receive(std::time::Duration::MAX, index);
        // It counts the members that it knew for the whole time again.
        for until in cluster.vanished_until.iter_mut().filter(|_| is_restart) {
            *until = self.now + 2 * WRITE_OFF;
        }
        self.gossip(index);
        self.change_members();
        Ok(())
    }

    /// Stops a monitor, to start it again soon. One that is on its own may get to save its store.
    pub(super) fn kill(&mut self, host: usize) -> Verdict {
        self.stop_monitor(host, self.cluster.is_none() && fastrand::u8(..3) == 0)?;
        self.plan(if fastrand::bool() { TICK } else { up_to(8) }, Plan::StartMonitor(host));
        Ok(())
    }

    pub(super) fn stop_monitor(&mut self, host: usize, is_clean: bool) -> Verdict {
        self.note(format!("m{host} is {}", if is_clean { "stopped" } else { "killed" }));
        let fleet = self.hosts[host].monitor().fleet.clone();
        self.hosts[host].stop(is_clean);
        for uplink in self.hosts.iter_mut().filter_map(|other| other.uplinks.get_mut(&host)) {
            uplink.disconnect();
        }
        self.read_history()?;
        self.disconnect_from(host, 3);
        if let Some(Cluster { network, .. }) = &self.cluster {
            let is_cut_from = |other| !network.is_linked(self.now, host, other);
            let is_cut_off = self.present().any(is_cut_from);
            self.hosts[host].stopped_cut_off = is_cut_off;
            if is_clean {
                self.change_members();
                return Ok(());
            }
            self.fail_over();
            for (client, watched) in self.watched.iter_mut().enumerate() {
                if fleet.inspect(&client_id(client), |own, _| own.is_led_here()) == Some(true) {
                    watched.crash();
                }
            }
            return Ok(());
        }
        // What is counted is saved every second, and more often in a run's first ten.
        let is_young = self.now < self.hosts[host].started + 10 * SECOND;
        for watched in &mut self.watched {
            watched.cut_off(if is_young { SECOND / 2 } else { 3 * SECOND / 2 });
            watched.crash();
        }
        self.faults += 1;
        self.braked_for = self.braked_for.saturating_sub(SECOND);
        Ok(())
    }

    pub(super) fn begin_crash_loop(&mut self, host: usize) {
        self.note(format!("m{host} goes into a crash loop"));
        let period = 2 * SECOND + up_to(3);
        for crash in 0..10 {
            self.plan(period * crash, Plan::StopMonitor(host));
        }
    }

    pub(super) fn freeze(&mut self, host: usize) {
        let time = up_to(15);
        self.note(format!("m{host} is frozen for {time:?}"));
        self.hosts[host].frozen = self.now..self.now + time;
        for watched in &mut self.watched {
            watched.cut_off(SECOND.mul_f64(0.55));
        }
        if self.cluster.is_some() {
            self.fail_over();
            self.plan(time, Plan::Heal);
        }
    }

    pub(super) fn change_settings(&mut self) {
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
            if !is_kept {
                self.endpoints.get_mut(&old.address).unwrap().events.allow_loss();
            }
            for pager in &mut self.endpoints.get_mut(&old.address).unwrap().pagers {
                pager.owe_goodbye(false);
                if !is_kept {
                    pager.abandon();
                }
            }
        }
    }

    pub(super) fn reload(&mut self, host: usize) -> Verdict {
        self.note(format!("m{host} reloads"));
        self.hosts[host].settings = self.settings.clone();
        self.hosts[host].monitor_mut().reload(&self.settings);
        // An attempt that is about to fail is judged by the new settings.
        for action in self.settings.actions.iter().filter(|action| action.gives_up_soon) {
            let fails = |(_, attempt, outcome): &(_, Attempt, Result<_, _>)| {
                attempt.action.name == action.name() && outcome.is_err()
            };
            if self.hosts[host].unanswered.iter().any(fails) {
                self.endpoints.get_mut(&action.address).unwrap().allow_loss();
            }
        }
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
}
