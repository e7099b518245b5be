//! All that can befall a cluster, and all that an operator does to one.

use std::time::Duration;

use super::{
    checks::RETRY,
    state::{Plan, SECOND, TICK, World, up_to},
};
use crate::simulation::{
    network::Cut,
    oracle::Verdict,
    settings::{Kind, TOMBSTONE_TTL, WRITE_OFF},
};

const MAX_MEMBERS: usize = 5;

impl World {
    pub(super) fn trouble_the_cluster(&mut self) -> Verdict {
        let cluster = self.cluster.as_ref().unwrap();
        let is_steady = |&host: &usize| self.hosts[host].leaving.is_none();
        let Some(host) = self.any_awake().filter(is_steady) else { return Ok(()) };
        if self.now < cluster.calling_until {
            return Ok(());
        }
        let size = self.present().count();
        let is_settled = cluster.unsettled_until <= self.now
            && self.awake().filter(is_steady).count() == size
            && !self
                .plans
                .iter()
                .any(|(_, plan)| matches!(plan, Plan::AddMember | Plan::Restart(_)));
        match fastrand::u8(..20) {
            0..3 => return self.kill(host),
            3 | 4 => self.freeze(host),
            5 | 6 => self.begin_leaving(host, Some(up_to(15))),
            7 if is_settled && size > 1 => {
                self.begin_leaving(host, Some(TOMBSTONE_TTL + up_to(20)))
            }
            8 => {
                self.note("the whole cluster crashes");
                for host in self.awake().collect::<Vec<_>>() {
                    self.kill(host)?;
                }
            }
            9 | 10 => self.partition(host),
            11 => {
                let time = up_to(15);
                self.note(format!("the network is lossy for {time:?}"));
                self.cluster.as_mut().unwrap().network.lossy_until = self.now + time;
            }
            12 | 13 if is_settled => {
                self.note("a rolling restart begins");
                for (turn, host) in (0..).zip(self.present().collect::<Vec<_>>()) {
                    self.plan(4 * SECOND * turn, Plan::Restart(host));
                }
            }
            14 | 15 if is_settled && size < MAX_MEMBERS => {
                for _ in 0..fastrand::usize(1..=MAX_MEMBERS - size).min(2) {
                    self.plan(up_to(1), Plan::AddMember);
                }
            }
            16 if is_settled && size > 1 => self.begin_leaving(host, None),
            17.. if is_settled && size > 1 => return self.replace(host),
            _ => {}
        }
        Ok(())
    }

    /// Replaces a member with one that has an empty disk.
    fn replace(&mut self, host: usize) -> Verdict {
        self.plan(SECOND + up_to(4), Plan::AddMember);
        if fastrand::bool() {
            self.begin_leaving(host, None);
            return Ok(());
        }
        self.stop_monitor(host, false)?;
        self.note(format!("the disk of m{host} is lost"));
        self.hosts[host].is_retired = true;
        self.cluster.as_mut().unwrap().vanished_until.push(self.now + 2 * WRITE_OFF);
        Ok(())
    }

    fn partition(&mut self, host: usize) {
        let time = if fastrand::u8(..4) == 0 { up_to(60) } else { up_to(20) };
        let others: Vec<_> = self.present().filter(|&other| other != host).collect();
        let (name, near, far) = match fastrand::u8(..6) {
            0 => ("its gRPC port closed", vec![host], others),
            1 => ("no way in", vec![host], others),
            2 => ("no way out", vec![host], others),
            3 => ("one link cut", vec![host], Vec::from_iter(fastrand::choice(others))),
            _ => {
                let (mut near, far): (Vec<_>, _) =
                    others.into_iter().partition(|_| fastrand::u8(..3) == 0);
                near.push(host);
                ("its side split off", near, far)
            }
        };
        self.note(format!("m{host} has {name} for {time:?}: {near:?} from {far:?}"));
        let cut = |from, to| Cut {
            from,
            to,
            until: self.now + time,
            spares_gossip: name.contains("gRPC"),
        };
        let network = &mut self.cluster.as_mut().unwrap().network;
        for (&near, &far) in near.iter().flat_map(|near| far.iter().map(move |far| (near, far))) {
            if name != "no way out" {
                network.cut(cut(far, near));
            }
            if name != "no way in" && !name.contains("gRPC") {
                network.cut(cut(near, far));
            }
        }
        self.fail_over();
        self.plan(time + TICK, Plan::Heal);
    }

    /// Tells the oracle that clients may get a new lead, and with no word from the last.
    pub(super) fn fail_over(&mut self) {
        self.change_members();
        for watched in &mut self.watched {
            watched.fail_over(self.now);
        }
        for client in 0..self.services.len() {
            self.cancel_goodbye(client);
        }
    }

    /// Tells the oracle that clients may have to move, and may have no lead for a moment.
    pub(super) fn change_members(&mut self) {
        let cluster = self.cluster.as_mut().unwrap();
        cluster.unsettled_until = cluster.unsettled_until.max(self.now + 6 * SECOND);
        for watched in &mut self.watched {
            watched.change_members(self.now);
        }
        // An Alertmanager that has lost its alerts must wait for the new lead's next repeat.
        for ((kind, _), endpoint) in &mut self.endpoints {
            if *kind == Kind::Alertmanager
                && endpoint.last_outage.is_some_and(|last| self.now < last + RETRY)
            {
                endpoint.last_outage = Some(self.now);
            }
        }
        self.faults += 1;
        self.braked_for = Duration::ZERO;
    }
}
