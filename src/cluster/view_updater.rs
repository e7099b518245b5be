//! The task that turns gossip and the state of the connections into a [`View`], and puts each new
//! one into effect.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use tokio::time::{Instant, sleep};
use tokio_util::task::AbortOnDropHandle;

use super::{
    cluster_handle::Cluster,
    membership::{Gossip, KnownMembers, Member, MemberId, MemberTable, Quorum},
    peer::Peer,
    placement::Placement,
    replication::FeedReader,
    view::View,
};
use crate::{
    actions::Actions,
    fleet::Fleet,
    store::{Edits, Store},
};

const PERIOD: Duration = Duration::from_millis(100);

/// How often a monitor that is shedding ends its clients' streams.
const SHED_PERIOD: Duration = Duration::from_secs(3);

/// How long the rest of the connections get to come back, once a monitor is no longer isolated.
const RECONNECT_GRACE: Duration = Duration::from_secs(5);

pub(super) struct ViewUpdater {
    cluster: Arc<Cluster>,
    members: MemberTable,
    feeds: Arc<FeedReader>,
    /// Who must hear of a new view.
    fleet: Arc<Fleet>,
    actions: Arc<Actions>,
    store: Arc<Store>,
    /// The task that reads each other member's feed.
    feed_tasks: BTreeMap<MemberId, AbortOnDropHandle<()>>,
    last_shed: Option<Instant>,
}

impl ViewUpdater {
    pub(super) fn new(
        cluster: Arc<Cluster>,
        members: MemberTable,
        feeds: FeedReader,
        fleet: Arc<Fleet>,
        actions: Arc<Actions>,
        store: Arc<Store>,
    ) -> Self {
        Self {
            cluster,
            members,
            feeds: Arc::new(feeds),
            fleet,
            actions,
            store,
            feed_tasks: BTreeMap::new(),
            last_shed: None,
        }
    }

    pub(super) async fn run(mut self, gossip: Arc<Gossip>) {
        loop {
            sleep(PERIOD).await;
            self.step(&gossip).await;
        }
    }

    pub(super) async fn step(&mut self, gossip: &Gossip) {
        let old = self.cluster.view();
        let new = self.next_view(&old, gossip.members().await);
        let is_shedding_due = self.last_shed.is_none_or(|when| when.elapsed() >= SHED_PERIOD);
        if new.quorum == Quorum::Shedding && is_shedding_due {
            self.last_shed = Some(Instant::now());
            self.cluster.shed_clients();
        }
        let same_members =
            new.placement == old.placement && new.peers.keys().all(|&id| new.shares(&old, id));
        if !same_members || new.quorum != old.quorum || new.lost != old.lost {
            log_changes(&old, &new, self.cluster.settings.observers);
            self.apply(&old, Arc::new(new)).await;
        }
    }

    /// The view in which gossip finds the members `online`.
    fn next_view(&mut self, old: &View, online: Vec<Member>) -> View {
        let now = self.fleet.now().counted;
        for peer in old.others().filter(|peer| peer.report.lock().leaving) {
            self.members.handle_leave(&peer.member);
        }
        self.members.handle_gossip(now, online);
        let peers = self.peers(old);
        let reachable = peers.values().filter(|peer| peer.is_reachable()).count();
        let ids = peers.keys().copied().collect();
        View {
            own_id: old.own_id,
            placement: Placement::new(ids, self.cluster.settings.observers),
            quorum: self.members.quorum(now, reachable),
            lost: self.members.missed(now).cloned().collect(),
            lost_addresses: self.members.lost().map(|member| member.gossip).collect(),
            peers,
        }
    }

    /// The members that are alive, with the connections to them kept where they are the same run.
    fn peers(&self, old: &View) -> BTreeMap<MemberId, Arc<Peer>> {
        let mut peers = BTreeMap::new();
        for member in self.members.alive() {
            if let Some(kept) = old.peers.get(&member.id).filter(|peer| peer.member == *member) {
                peers.insert(member.id, kept.clone());
            } else if let Some(new) = Peer::dial(member.clone(), old.own_id, &self.cluster.keys) {
                peers.insert(member.id, Arc::new(new));
            }
        }
        peers
    }

    async fn apply(&mut self, old: &View, view: Arc<View>) {
        let has_joined = !old.peers.is_empty();
        self.feed_tasks.retain(|&id, _| view.shares(old, id));
        for peer in view.others() {
            if !self.feed_tasks.contains_key(&peer.member.id) {
                let task = tokio::spawn(self.feeds.clone().read(peer.clone(), has_joined));
                self.feed_tasks.insert(peer.member.id, AbortOnDropHandle::new(task));
            }
        }
        let others = view.others().map(|peer| &peer.member).chain(&view.lost);
        let mut edits = Edits::default();
        edits.put(String::new(), &KnownMembers(others.cloned().collect()));
        self.store.write(edits);

        if has_joined && old.is_isolated() && !view.is_isolated() {
            let excusing = self.fleet.update_all(|table, now| {
                table.excuse_missed_beats(now.counted, now.counted + RECONNECT_GRACE);
            });
            excusing.await;
        }
        self.cluster.set_view(view.clone());
        // Before the lead of any client is taken, so that a dead member's notices go out first.
        self.actions.take_over();
        let assigning = self
            .fleet
            .update_all(move |table, now| table.set_assignments(now.counted, view.clone()));
        assigning.await;
    }
}

fn log_changes(old: &View, new: &View, observers: usize) {
    for peer in new.others().filter(|peer| !new.shares(old, peer.member.id)) {
        tracing::info!(member = %peer.member.gossip, "member joined");
        if peer.member.observers != observers {
            tracing::error!(member = %peer.member.gossip, "set cluster.observers alike on all members");
        }
    }
    for peer in old.others().filter(|peer| !new.peers.contains_key(&peer.member.id)) {
        if new.lost.contains(&peer.member) {
            tracing::warn!(member = %peer.member.gossip, "member lost");
        } else {
            tracing::info!(member = %peer.member.gossip, "member left");
        }
    }
    let was_isolated = old.is_isolated() && !old.peers.is_empty();
    match (was_isolated, new.is_isolated()) {
        (false, true) => {
            tracing::warn!("isolated from most of the cluster, so levels are held back")
        }
        (true, false) => tracing::info!("no longer isolated"),
        _ => {}
    }
}
