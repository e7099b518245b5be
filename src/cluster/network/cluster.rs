//! A [`Node`] on the network: how it joins and leaves, and the tasks that run it.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use tokio::{
    sync::{Notify, watch},
    task::JoinSet,
    time::{Instant, sleep, timeout, timeout_at},
};
use tokio_rustls::rustls::ServerConfig;

use super::{
    admission::{self, JoinError},
    gossip::Gossip,
    keys::Keys,
    peers::Peers,
    rejoin::Rejoiner,
};
use crate::{
    api::{self, peer::Report},
    cluster::{Node, View, Worker, member::Member},
    config::ClusterSettings,
    fleet::Fleet,
    store::Store,
    task::blocking,
};

/// The longest between two steps of membership, or of the worker.
const PERIOD: Duration = Duration::from_millis(100);

/// The shortest between two of the worker's, which lets a burst share its messages.
const GATHER: Duration = Duration::from_millis(2);

/// How often a monitor that is shedding ends its clients' streams.
const SHED_PERIOD: Duration = Duration::from_secs(3);

/// How long the last status and the last beats get to go out, before gossip is told of a leaving.
const LEAVE_DELAY: Duration = Duration::from_millis(100);

/// The longest that an answer to an operator waits for the other members to have the change.
const ANSWER_LIMIT: Duration = Duration::from_secs(3);

#[derive(Debug)]
pub(crate) struct Cluster {
    pub(crate) node: Arc<Node>,
    keys: Keys,
    gossip: Arc<Gossip>,
    peers: watch::Sender<Arc<Peers>>,
    shed: Notify,
}

/// Joining and leaving.
impl Cluster {
    /// Begins to listen for gossip. The others are to reach this monitor's gRPC port at `grpc`.
    pub(crate) async fn open(
        settings: ClusterSettings,
        grpc: SocketAddr,
        fleet: Arc<Fleet>,
        store: &Store,
    ) -> Result<Self, JoinError> {
        let keys = Keys::derive(&settings.key);
        let start = store.journal.head();
        let gossip = Gossip::start(&settings, &keys, start.journal, start.sequence, grpc).await?;
        let node = Arc::new(Node::new(gossip.own(), settings, fleet, store)?);
        let peers = watch::Sender::new(Arc::new(Peers::new(node.view(), None, &keys)));
        Ok(Self { node, keys, gossip: Arc::new(gossip), peers, shed: Notify::new() })
    }

    /// Makes a first attempt to join. If it may not, it leaves again.
    pub(crate) async fn join(&self) -> Result<Rejoiner, JoinError> {
        let former = self.node.former_members.iter().map(|member| member.gossip).collect();
        let mut rejoiner = Rejoiner::new(self.gossip.clone(), self.node.settings.join.clone());
        if !rejoiner.try_all(former).await {
            self.node.await_company();
        }
        let was_member = self.node.bookmark.is_some();
        let admitted = admission::check(&self.gossip, &self.keys, was_member).await;
        if admitted.is_err() {
            self.gossip.leave().await;
        }
        admitted.map(|()| rejoiner)
    }

    /// Starts the tasks that keep this monitor in step with the others.
    pub(crate) async fn start(
        self: &Arc<Self>,
        rejoiner: Rejoiner,
        worker: Worker,
        store: Arc<Store>,
        tasks: &mut JoinSet<()>,
    ) {
        self.read_gossip().await;
        self.step();
        tasks.spawn(self.clone().run_membership());
        tasks.spawn(self.clone().run_worker(worker, store));
        let node = self.node.clone();
        tasks.spawn(rejoiner.run(move || node.lost_addresses()));
    }

    /// Waits until this monitor turns out not to be allowed in the cluster.
    pub(crate) async fn refusal(&self) -> JoinError {
        admission::keep_checking(&self.gossip, &self.keys).await
    }

    /// Gives up its clients, and returns once the others have taken over. It needs its connections.
    pub(crate) async fn step_down(&self) {
        self.node.leave();
        while !self.node.has_left() {
            sleep(5 * GATHER).await;
        }
    }

    pub(crate) async fn leave(&self) {
        sleep(LEAVE_DELAY).await;
        self.gossip.leave().await;
    }
}

/// The tasks.
impl Cluster {
    async fn run_membership(self: Arc<Self>) {
        let mut last_shed: Option<Instant> = None;
        let mut was_unreachable = false;
        loop {
            let due = Instant::now() + PERIOD;
            while timeout_at(due, self.node.wake_membership.notified()).await.is_ok()
                && Instant::now() < due
            {
                self.step();
            }
            self.read_gossip().await;
            self.step();

            if self.view().is_shedding()
                && last_shed.is_none_or(|when| when.elapsed() >= SHED_PERIOD)
            {
                last_shed = Some(Instant::now());
                self.shed.notify_waiters();
            }
            let is_unreachable = self.node.is_unreachable();
            if is_unreachable && !was_unreachable {
                tracing::error!(
                    grpc = %self.gossip.own().grpc,
                    "other members cannot reach this one's gRPC port: open it to them, or correct \
                     --grpc-listen or --cluster-advertise"
                );
            }
            was_unreachable = is_unreachable;
        }
    }

    async fn read_gossip(&self) {
        let online = self.gossip.members().await;
        let peers = self.peers();
        self.node
            .handle_gossip(online, |id| peers.by_id.get(&id).is_some_and(|peer| peer.answers()));
        self.node.reports.lock().local_health = self.gossip.local_health();
    }

    fn step(&self) {
        let statuses = self.node.step();
        let old = self.peers();
        let view = self.node.view();
        if !Arc::ptr_eq(&view, &old.view) {
            log_changes(&old.view, &view);
            self.peers.send_replace(Arc::new(Peers::new(view, Some(&old), &self.keys)));
        }
        self.peers().send(statuses);
    }

    async fn run_worker(self: Arc<Self>, mut worker: Worker, store: Arc<Store>) {
        let mut saving = JoinSet::new();
        loop {
            let out;
            (out, worker) = blocking(move || (worker.step(), worker)).await;
            self.peers().send(out.now);
            while saving.try_join_next().is_some() {}
            if !out.once_saved.is_empty() {
                let peers = self.peers();
                let store = store.clone();
                saving.spawn(async move {
                    store.flush().await;
                    peers.send(out.once_saved);
                });
            }
            sleep(GATHER).await;
            let _ = timeout(PERIOD, worker.wait()).await;
        }
    }
}

/// For the rest of the server.
impl Cluster {
    pub(crate) fn view(&self) -> Arc<View> {
        self.node.view()
    }

    pub(crate) fn peers(&self) -> Arc<Peers> {
        self.peers.borrow().clone()
    }

    pub(crate) fn watch_peers(&self) -> watch::Receiver<Arc<Peers>> {
        self.peers.subscribe()
    }

    pub(crate) fn own(&self) -> Member {
        self.gossip.own()
    }

    /// The TLS with which to accept other members' calls.
    pub(crate) fn tls(&self) -> Arc<ServerConfig> {
        self.keys.server.clone()
    }

    /// Waits until the clients' streams are to end, since this monitor is cut off.
    pub(crate) async fn wait_for_shedding(&self) {
        self.shed.notified().await;
    }

    /// Waits until the members that can be reached have all that has been changed here.
    pub(crate) async fn wait_until_copied(&self) {
        let _ = timeout(ANSWER_LIMIT, self.node.copied()).await;
    }

    pub(crate) fn local_health(&self) -> u32 {
        self.gossip.local_health()
    }

    /// In the order of their names.
    pub(crate) fn members(&self) -> Vec<api::Member> {
        let view = self.view();
        let reports = self.node.reports.lock();
        let now = self.node.fleet.now().real;
        let own = Report {
            local_health: self.local_health(),
            clients: self.node.fleet.size() as u64,
            config_digest: reports.config_digest.clone(),
            ..Report::default()
        };
        let describe = |member: &Member, state: &str, report: Option<&Report>| api::Member {
            name: member.gossip.to_string(),
            grpc_address: member.grpc.to_string(),
            state: state.to_owned(),
            is_self: member.id == view.own.id,
            local_health: report.map_or(0, |report| report.local_health),
            clients: report.map_or(0, |report| report.clients),
            config_digest: report.map(|report| report.config_digest.clone()).unwrap_or_default(),
        };
        let mut all = vec![describe(&view.own, "alive", Some(&own))];
        all.extend(view.others.iter().map(|(&id, other)| match other.is_reachable {
            true => describe(&other.member, "alive", reports.of(now, id)),
            false => describe(&other.member, "unreachable", None),
        }));
        let dead = view.lost.iter().chain(&view.written_off);
        all.extend(dead.map(|member| describe(member, "dead", None)));
        all.sort_by(|a, b| a.name.cmp(&b.name));
        all
    }
}

fn log_changes(old: &View, new: &View) {
    for (id, other) in &new.others {
        let member = other.member.gossip;
        match old.others.get(id).filter(|before| before.member == other.member) {
            None => tracing::info!(%member, "member joined"),
            Some(before) if before.is_reachable && !other.is_reachable => {
                tracing::warn!(%member, "member cannot be reached, so others lead its clients");
            }
            Some(before) if !before.is_reachable && other.session.is_some() => {
                tracing::info!(%member, "member can be reached again");
            }
            Some(_) => {}
        }
    }
    for (_, other) in old.others.iter().filter(|(id, _)| !new.others.contains_key(id)) {
        if new.lost.contains(&other.member) || new.written_off.contains(&other.member) {
            tracing::warn!(member = %other.member.gossip, "member lost");
        } else {
            tracing::info!(member = %other.member.gossip, "member left");
        }
    }
    match (old.is_isolated(), new.is_isolated()) {
        (false, true) => {
            tracing::warn!("isolated from most of the cluster, so levels are held back")
        }
        (true, false) => tracing::info!("no longer isolated"),
        _ => {}
    }
    if new.is_leading() && !old.is_leading() {
        tracing::info!("leading its share of the clients");
    }
}
