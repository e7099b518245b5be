//! Runs the members of a cluster, and tells the oracle what the state of the network allows.

use std::time::Duration;

use super::state::{Plan, SECOND, TICK, World, up_to};
use crate::{
    api::peer::Envelope,
    simulation::{host::Host, oracle::Verdict, settings::GRACE},
};

/// How long after a partition or a rollout the members may still disagree.
const HEALING: Duration = Duration::from_secs(12);

impl World {
    /// Has a member take what has come for it, and take some of its steps.
    pub(super) fn step_member(&mut self, host: usize) -> Verdict {
        let Some(node) = self.hosts[host].monitor().node().cloned() else { return Ok(()) };
        let network = &mut self.cluster.as_mut().unwrap().network;
        let arrived = network.receive(self.now, host);
        let is_due = self.now.as_millis().is_multiple_of(100);
        let is_woken = !arrived.is_empty();
        for envelope in arrived {
            node.receive(envelope);
        }
        if self.now.as_millis().is_multiple_of(200) {
            self.gossip(host);
        }
        if is_due || is_woken {
            self.transmit(host, node.step());
        }
        if is_due || fastrand::bool() {
            let out = self.hosts[host].monitor_mut().member.as_mut().unwrap().worker.step();
            self.transmit(host, out.now);
            if !out.once_saved.is_empty() {
                self.hosts[host].write();
                self.transmit(host, out.once_saved);
            }
        }
        match self.hosts[host].leaving {
            Some(downtime) if node.has_left() => self.end_leaving(host, downtime),
            _ => Ok(()),
        }
    }

    /// Gossip finds a member at once or a little later. It gives one up late, and at times wrongly.
    pub(super) fn gossip(&mut self, host: usize) {
        let now = self.now;
        let network = &self.cluster.as_ref().unwrap().network;
        let mut known = std::mem::take(&mut self.hosts[host].gossip);
        let is_joining = self.hosts[host].started == now;
        for other in
            self.awake().filter(|&other| other != host && network.can_gossip(now, host, other))
        {
            let member = self.hosts[other].member().unwrap();
            if is_joining || fastrand::u8(..4) == 0 {
                known.retain(|(run, _)| run.gossip != member.gossip);
                known.push((member, now + 4 * SECOND + up_to(8)));
            }
        }
        known.retain(|&(_, until)| now < until && fastrand::u16(..500) > 0);
        let answers = |id| {
            let is_callee = |&to: &usize| self.hosts[to].member().is_some_and(|run| run.id == id);
            self.awake().find(is_callee).is_some_and(|to| network.can_call(now, host, to))
        };
        let node = self.hosts[host].monitor().node().unwrap();
        node.handle_gossip(known.iter().map(|&(run, _)| run).collect(), answers);
        if is_joining && known.len() + 1 < self.present().count() {
            node.await_company();
        }
        self.hosts[host].gossip = known;
    }

    /// Call it at every tick.
    pub(super) fn note_cluster(&mut self) {
        let now = self.now;
        let has_kept_news = |host: &Host| host.running.is_none() && host.stopped_cut_off;
        let is_behind = self.is_behind()
            || self.has_strangers()
            || self.awake().any(|host| self.stops_waiting(host))
            || self.present().any(|host| has_kept_news(&self.hosts[host]));
        let Some(cluster) = &self.cluster else { return };
        let is_rolling = self.present().any(|host| self.hosts[host].settings != self.settings);
        let is_cut = cluster.network.is_cut(now);
        let is_at_work = |&host: &usize| {
            !is_cut
                || self.hosts[host].monitor().node().is_some_and(|one| !one.view().is_isolated())
        };
        let lost = self.present().count() - self.awake().filter(is_at_work).count();
        let is_blind = !self.has_quorum() || lost >= self.settings.observers.unwrap();
        let is_lossy = now < cluster.network.lossy_until;
        // A member that finds no quorum may judge the clients that it hears, and in the end all.
        let is_split = is_cut
            || is_rolling
            || is_lossy
            || is_behind
            || is_blind && self.awake().next().is_some();
        let cluster = self.cluster.as_mut().unwrap();
        if is_split {
            cluster.split_until = now + HEALING;
            cluster.unsettled_until = cluster.unsettled_until.max(now + HEALING);
        }
        for watched in &mut self.watched {
            if is_split {
                watched.split(now, now + HEALING);
            }
            if is_blind || is_rolling {
                watched.excuse_all(GRACE);
            } else if is_lossy {
                watched.cut_off(TICK);
            } else if now < cluster.unsettled_until {
                watched.cut_off(Duration::ZERO);
            }
        }
    }

    /// Whether the members that are awake have all missed something that another knew.
    fn is_behind(&mut self) -> bool {
        let awake: Vec<_> = self.awake().collect();
        let leads = |host: &Host| host.monitor().node().is_some_and(|one| one.view().is_leading());
        let leading: Vec<_> = self.awake().filter(|&host| leads(&self.hosts[host])).collect();
        let has_source = awake.iter().any(|&host| self.hosts[host].is_current);
        let can_catch_up = has_source || leading.len() == self.present().count();
        for (index, host) in self.hosts.iter_mut().enumerate().filter(|_| !awake.is_empty()) {
            host.is_current &= awake.contains(&index);
            host.is_current |= can_catch_up && leading.contains(&index);
        }
        !has_source && !awake.is_empty()
    }

    /// Whether a member has just waited its longest to catch up, and so leads though another may too.
    fn stops_waiting(&self, host: usize) -> bool {
        let host = &self.hosts[host];
        self.now == host.started + GRACE
            && host.monitor().node().is_some_and(|node| !node.view().is_leading())
    }

    /// Whether gossip has told neither of some two members of the other.
    fn has_strangers(&self) -> bool {
        let knows = |one: usize, other: usize| {
            self.hosts[one].gossip.iter().any(|&(run, _)| Some(run) == self.hosts[other].member())
        };
        let are_strangers = |one, other| one != other && !knows(one, other) && !knows(other, one);
        self.awake().any(|one| self.awake().any(|other| are_strangers(one, other)))
    }

    /// Whether some member can surely reach half of those that it counts.
    pub(super) fn has_quorum(&self) -> bool {
        let Some(cluster) = &self.cluster else { return self.hosts[0].is_awake(self.now) };
        let vanished = cluster.vanished_until.iter().filter(|&&until| self.now < until).count();
        let size = self.present().count() + vanished;
        let is_linked = |one, other| cluster.network.is_linked(self.now, one, other);
        self.awake()
            .any(|one| 2 * self.awake().filter(|&other| is_linked(one, other)).count() >= size)
    }

    pub(super) fn add_member(&mut self) -> Verdict {
        let port = self.new_port();
        self.hosts.push(Host { is_current: false, ..Host::new(&self.settings, port) });
        self.start_monitor(self.hosts.len() - 1)
    }

    pub(super) fn new_port(&mut self) -> u16 {
        let cluster = self.cluster.as_mut().unwrap();
        cluster.last_port += 1;
        cluster.last_port
    }

    /// Has a member stop on purpose. It is back after `downtime`, or with none, never.
    pub(super) fn begin_leaving(&mut self, host: usize, downtime: Option<Duration>) {
        self.note(format!("m{host} gets SIGTERM, to be back after {downtime:?}"));
        self.hosts[host].monitor().node().unwrap().leave();
        self.hosts[host].leaving = Some(downtime);
    }

    fn end_leaving(&mut self, host: usize, downtime: Option<Duration>) -> Verdict {
        self.forward_batches()?;
        self.stop_monitor(host, true)?;
        match downtime {
            Some(downtime) => self.plan(downtime, Plan::StartMonitor(host)),
            None => self.hosts[host].is_retired = true,
        }
        Ok(())
    }

    /// An envelope reaches the run that its sender knows of, or none.
    fn transmit(&mut self, from: usize, envelopes: Vec<Envelope>) {
        let view = self.hosts[from].monitor().node().unwrap().view();
        for envelope in envelopes {
            let port = view.run_of(envelope.recipient).map(|run| run.grpc.port());
            let is_there = |host: &Host| host.running.is_some() && Some(host.port) == port;
            if let Some(to) = self.hosts.iter().position(is_there) {
                self.cluster.as_mut().unwrap().network.send(self.now, from, to, envelope);
            }
        }
    }
}
