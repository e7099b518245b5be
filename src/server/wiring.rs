//! Makes the server's parts, and gives each task and handler the few that it uses.
//!
//! [`Parts`] lasts only while the server starts. Nothing that runs is given it.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use tokio::{task::JoinSet, time::sleep};

use super::{
    grpc, http,
    intake::{Destination, Intake, RelayWatcher, Relays},
    lifecycle::{Lifecycle, Readiness},
    net::{AccessControl, Listener},
    reload::{Reloader, renew_certificates},
    telemetry::Recorder,
};
use crate::{
    actions::{self, Actions, Failover, Reconciler},
    client::Uplink,
    cluster::{self, Cluster, FeedSender, GossipError, HandoffReceiver, StandbyNotices},
    config::{Config, LiveConfig},
    fleet::{self, ExpectedClients, Fleet, SharedFleet},
    store::{Position, Store, StoreError},
    task::blocking,
};

const UPKEEP_PERIOD: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(super) struct Parts {
    pub(super) config: LiveConfig,
    pub(super) lifecycle: Arc<Lifecycle>,
    pub(super) store: Arc<Store>,
    pub(super) fleet: Arc<Fleet>,
    /// Set in a member of a cluster, as is `standby`.
    pub(super) cluster: Option<Arc<Cluster>>,
    standby: Option<Arc<StandbyNotices>>,
    /// Set in a relay.
    pub(super) uplink: Option<Arc<Uplink>>,
    access: Arc<AccessControl>,
    actions: Arc<Actions>,
    intake: Arc<Intake>,
    relays: Arc<Relays>,
    recorder: Recorder,
}

/// Where the parts left off, as the store tells it.
pub(super) struct Resumption {
    actions_cursor: Position,
    cluster: Option<cluster::Startup>,
}

impl Parts {
    /// With an `uplink`, they are a relay's.
    pub(super) fn new(
        config: Config,
        store: Arc<Store>,
        recorder: Recorder,
        uplink: Option<Arc<Uplink>>,
    ) -> Self {
        let settings = config.fixed.cluster.clone().filter(|_| uplink.is_none());
        let own_id = store.journal.head().journal;
        let cluster = settings.map(|settings| Arc::new(Cluster::new(settings, own_id)));
        let standby =
            cluster.as_ref().map(|cluster| Arc::new(StandbyNotices::new(cluster.views())));
        let destination = match (&uplink, &cluster) {
            (Some(uplink), _) => Destination::Upstream(uplink.clone()),
            (None, Some(cluster)) => Destination::Observers(cluster.clone()),
            (None, None) => Destination::Local,
        };
        let lifecycle = Arc::new(Lifecycle::default());
        let fleet = Arc::new(Fleet::new(&config, store.clone()));
        let failover = standby.clone().map(|standby| standby as Arc<dyn Failover>);
        fleet::register_level_metrics(&config.rules);
        Self {
            access: Arc::new(AccessControl::new(&config.access, lifecycle.draining.clone())),
            actions: Arc::new(Actions::new(&config, store.clone(), fleet.clone(), failover)),
            intake: Arc::new(Intake { fleet: fleet.clone(), destination }),
            relays: Arc::new(Relays::new(cluster.is_none().then(|| store.clone()))),
            config: LiveConfig::new(config),
            lifecycle,
            store,
            fleet,
            cluster,
            standby,
            uplink,
            recorder,
        }
    }

    pub(super) fn reloader(&self) -> Reloader {
        Reloader {
            config: self.config.clone(),
            access: self.access.clone(),
            actions: self.actions.clone(),
            fleet: self.fleet.clone(),
        }
    }

    pub(super) fn serve_grpc(
        &self,
        listener: Listener,
    ) -> Result<impl Future<Output = ()> + use<>, tonic_reflection::server::Error> {
        let queries = grpc::Queries { fleet: self.fleet.clone(), cluster: self.cluster.clone() };
        let authenticator =
            grpc::Authenticator { access: self.access.clone(), lifecycle: self.lifecycle.clone() };
        let services = grpc::Services {
            heartbeats: grpc::Heartbeats {
                intake: self.intake.clone(),
                relays: self.relays.clone(),
                config: self.config.clone(),
            },
            suspicions: grpc::Suspicions {
                queries: queries.clone(),
                actions: self.actions.clone(),
                store: self.store.clone(),
            },
            admin: grpc::Admin {
                queries: queries.clone(),
                actions: self.actions.clone(),
                store: self.store.clone(),
            },
            health: grpc::Health {
                queries: queries.clone(),
                authenticator: authenticator.clone(),
                readiness: self.readiness(),
            },
            peers: self.cluster.clone().map(|cluster| self.peer_service(cluster, queries)),
        };
        let admission =
            grpc::Admission::new(authenticator, self.config.clone(), self.uplink.is_some());
        let acceptor = grpc::Acceptor {
            routes: grpc::routes(services, admission)?,
            config: self.config.clone(),
            lifecycle: self.lifecycle.clone(),
            member_tls: self.cluster.as_ref().map(|cluster| cluster.tls()),
        };
        Ok(acceptor.serve(listener))
    }

    pub(super) fn serve_http(&self, listener: Listener) -> impl Future<Output = ()> + use<> {
        let mut collectors: Vec<Box<dyn http::Collector>> = vec![
            Box::new(http::ClientSeries {
                config: self.config.clone(),
                actions: self.actions.clone(),
            }),
            Box::new(http::ClockMetrics),
            Box::new(self.store.clone()),
            Box::new(self.actions.clone()),
            Box::new(http::ProcessMetrics),
        ];
        if let Some(cluster) = &self.cluster {
            collectors.push(Box::new(cluster.clone()));
        }
        if let Some(uplink) = &self.uplink {
            collectors.push(Box::new(uplink.clone()));
        }
        let scraper = http::Scraper::new(self.fleet.clone(), collectors, self.recorder.clone());
        let page = http::StatusPage {
            local: self.local_page(),
            store: self.store.clone(),
            cluster: self.cluster.clone(),
        };
        let routes = http::routes(scraper, page, self.access.clone(), self.readiness());
        http::serve(listener, routes, self.config.clone())
    }

    /// Gives each part what it had stored. Until it has joined, a member leads no client.
    pub(super) async fn load(&self) -> Result<Resumption, StoreError> {
        if let Some(view) = self.cluster.as_ref().map(|cluster| cluster.view()) {
            let assigning = self
                .fleet
                .update_all(move |table, now| table.set_assignments(now.counted, view.clone()));
            assigning.await;
        }
        let Self { config, store, fleet, actions, cluster, standby, .. } = self.clone();
        let relays = self.relay_watcher();
        blocking(move || {
            fleet.load()?;
            let mut startup = None;
            if let Some((cluster, standby)) = cluster.zip(standby) {
                let loaded = cluster::Startup::load(
                    cluster,
                    standby,
                    fleet.clone(),
                    actions.clone(),
                    store.clone(),
                );
                startup = Some(loaded?);
            }
            let actions_cursor = actions.load(&config.get())?;
            relays.load()?;
            Ok(Resumption { actions_cursor, cluster: startup })
        })
        .await
    }

    /// Starts the tasks that can raise a level in `detection`, and the rest in `others`.
    pub(super) async fn start_tasks(
        &self,
        resumption: Resumption,
        grpc_address: SocketAddr,
        detection: &mut JoinSet<()>,
        others: &mut JoinSet<()>,
    ) -> Result<(), GossipError> {
        let Self { config, store, fleet, actions, cluster, .. } = self;
        if let Some(startup) = resumption.cluster {
            startup.join(grpc_address, fleet, actions, store, detection).await?;
        }
        let shared = cluster.clone().map(|cluster| cluster as Arc<dyn SharedFleet>);
        detection.spawn(fleet::watch_for_stalls(fleet.clone(), store.clone()));
        detection.spawn(fleet::fire_timers(fleet.clone()));
        detection.spawn(self.relay_watcher().run());
        detection.spawn(ExpectedClients::new(fleet.clone(), shared).run(config.clone()));

        others.spawn(Reconciler::new(actions.clone(), resumption.actions_cursor).run());
        others.spawn(actions::send_notices(actions.clone()));
        others.spawn(keep_up(fleet.clone(), config.clone(), self.recorder.clone()));
        Ok(())
    }

    fn relay_watcher(&self) -> RelayWatcher {
        let Self { relays, fleet, actions, cluster, .. } = self.clone();
        RelayWatcher { relays, fleet, actions, cluster }
    }

    fn readiness(&self) -> Readiness {
        Readiness { lifecycle: self.lifecycle.clone(), cluster: self.cluster.clone() }
    }

    fn local_page(&self) -> http::LocalPage {
        http::LocalPage {
            fleet: self.fleet.clone(),
            actions: self.actions.clone(),
            config: self.config.clone(),
        }
    }

    fn peer_service(&self, cluster: Arc<Cluster>, queries: grpc::Queries) -> grpc::Peers {
        let Self { store, fleet, actions, .. } = self.clone();
        grpc::Peers {
            feeds: FeedSender {
                cluster,
                fleet: fleet.clone(),
                actions: actions.clone(),
                store: store.clone(),
                draining: self.lifecycle.draining.clone(),
            },
            handoffs: HandoffReceiver { fleet, actions, store },
            queries,
            page: self.local_page(),
            config: self.config.clone(),
        }
    }
}

/// Frees what is no longer used, and looks for renewed certificates.
async fn keep_up(fleet: Arc<Fleet>, config: LiveConfig, recorder: Recorder) {
    let upkeep = move || {
        fleet.close_unwatched();
        recorder.keep_up();
        renew_certificates(&config);
    };
    loop {
        sleep(UPKEEP_PERIOD).await;
        blocking(upkeep.clone()).await;
    }
}
