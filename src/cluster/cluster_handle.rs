//! This monitor as a member: what the rest of the server can ask of the cluster.

use std::{
    collections::BTreeMap,
    sync::{Arc, OnceLock},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{
    sync::{Notify, watch},
    time::sleep,
};
use tokio_rustls::rustls::ServerConfig;

use super::{
    keys::Keys,
    membership::{Gossip, Member, MemberId},
    view::{View, Views},
};
use crate::{api, config::ClusterSettings, fleet::SharedFleet, monitor::ClientId};

/// How long the feeds and the last beats get to go out, before gossip is told of a leaving.
const LEAVE_DELAY: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub(crate) struct Cluster {
    pub(super) settings: ClusterSettings,
    pub(super) keys: Keys,
    pub(super) gossip: OnceLock<Arc<Gossip>>,
    views: watch::Sender<Arc<View>>,
    shed: Notify,
    /// By the id of an expected count: how many of the clients led here are up.
    expected_counts: Mutex<BTreeMap<String, u64>>,
}

impl Cluster {
    pub(crate) fn new(settings: ClusterSettings, own_id: MemberId) -> Self {
        Self {
            keys: Keys::derive(&settings.key),
            settings,
            gossip: OnceLock::new(),
            views: watch::Sender::new(Arc::new(View::alone(own_id))),
            shed: Notify::new(),
            expected_counts: Mutex::default(),
        }
    }

    pub(crate) fn view(&self) -> Arc<View> {
        self.views.borrow().clone()
    }

    pub(crate) fn views(&self) -> Views {
        self.views.subscribe()
    }

    pub(super) fn set_view(&self, view: Arc<View>) {
        self.views.send_replace(view);
    }

    /// The TLS with which to accept other members' calls.
    pub(crate) fn tls(&self) -> Arc<ServerConfig> {
        self.keys.server.clone()
    }

    /// Ends the streams of this monitor's clients, so that they move to another.
    pub(super) fn shed_clients(&self) {
        self.shed.notify_waiters();
    }

    /// Waits until the clients' streams are to end, since this monitor is cut off.
    pub(crate) async fn wait_for_shedding(&self) {
        self.shed.notified().await;
    }

    pub(super) fn expected_counts(&self) -> BTreeMap<String, u64> {
        self.expected_counts.lock().clone()
    }

    pub(crate) async fn leave(&self) {
        if let Some(gossip) = self.gossip.get() {
            sleep(LEAVE_DELAY).await;
            gossip.leave().await;
        }
    }

    pub(crate) fn local_health(&self) -> u32 {
        self.gossip.get().map_or(0, |gossip| gossip.local_health())
    }

    /// In the order of their names. This monitor observes `own_clients`.
    pub(crate) fn members(&self, own_clients: usize) -> Vec<api::Member> {
        let describe = |member: &Member, state: &str| api::Member {
            name: member.gossip.to_string(),
            grpc_address: member.grpc.to_string(),
            state: state.to_owned(),
            ..api::Member::default()
        };
        let view = self.view();
        let alive = view.peers.values().map(|peer| {
            let report = peer.report.lock();
            let is_self = peer.member.id == view.own_id;
            let state = if peer.is_reachable() { "alive" } else { "unreachable" };
            api::Member {
                is_self,
                local_health: if is_self { self.local_health() } else { report.local_health },
                clients: if is_self { own_clients as u64 } else { report.clients },
                ..describe(&peer.member, state)
            }
        });
        let mut all: Vec<_> =
            alive.chain(view.lost.iter().map(|lost| describe(lost, "dead"))).collect();
        all.sort_by(|a, b| a.name.cmp(&b.name));
        all
    }
}

impl SharedFleet for Cluster {
    fn is_held_here(&self, id: &ClientId) -> bool {
        let view = self.view();
        view.placement.observers(id).contains(&view.own_id)
    }

    fn total(&self, mut counts: BTreeMap<String, u64>) -> BTreeMap<String, u64> {
        self.expected_counts.lock().clone_from(&counts);
        for peer in self.view().others() {
            let theirs = &peer.report.lock().up;
            for (id, count) in &mut counts {
                *count += theirs.get(id).unwrap_or(&0);
            }
        }
        counts
    }
}
