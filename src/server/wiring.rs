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
    actions::{self, Actions, Reconciler},
    client::Uplink,
    cluster::{self, Cluster, JoinError, Rejoiner, Worker},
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
    /// Set in a member of a cluster.
    pub(super) cluster: Option<Arc<Cluster>>,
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
    relay_watcher: RelayWatcher,
    worker: Option<Worker>,
}

impl Parts {
    /// With an `uplink`, they are a relay's. gRPC is served at `grpc`.
    pub(super) async fn new(
        config: Config,
        store: Arc<Store>,
        recorder: Recorder,
        uplink: Option<Arc<Uplink>>,
        grpc: SocketAddr,
    ) -> Result<Self, JoinError> {
        let fleet = Arc::new(Fleet::new(&config, store.clone()));
        let mut cluster = None;
        if let Some(settings) = config.fixed.cluster.clone().filter(|_| uplink.is_none()) {
            cluster = Some(Arc::new(Cluster::open(settings, grpc, fleet.clone(), &store).await?));
        }
        let node = cluster.as_ref().map(|cluster| cluster.node.clone());
        let destination = match (&uplink, &cluster) {
            (Some(uplink), _) => Destination::Upstream(uplink.clone()),
            (None, Some(cluster)) => Destination::Observers(cluster.clone()),
            (None, None) => Destination::Local,
        };
        let lifecycle = Arc::new(Lifecycle::default());
        fleet::register_level_metrics(&config.rules);
        Ok(Self {
            access: Arc::new(AccessControl::new(&config.access, lifecycle.draining.clone())),
            actions: Arc::new(Actions::new(&config, store.clone(), fleet.clone())),
            intake: Arc::new(Intake { fleet: fleet.clone(), destination }),
            relays: Arc::new(Relays::new(store.clone(), node)),
            config: LiveConfig::new(config),
            lifecycle,
            store,
            fleet,
            cluster,
            uplink,
            recorder,
        })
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
            peers: self.cluster.clone().map(|cluster| grpc::Peers {
                cluster,
                queries,
                page: self.local_page(),
            }),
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
            Box::new(http::ArrivalMetrics(self.config.clone())),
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

    /// Gives each part what it had stored.
    pub(super) async fn load(&self) -> Result<Resumption, StoreError> {
        let Self { config, store, fleet, actions, relays, cluster, .. } = self.clone();
        let node = cluster.map(|cluster| cluster.node.clone());
        blocking(move || {
            fleet.load()?;
            let actions_cursor = actions.load(&config.get())?;
            let worker = match node.clone() {
                Some(node) => Some(Worker::load(node, actions.clone(), store, config)?),
                None => cluster::leave_for_good(&store, &actions).map(|()| None)?,
            };
            let relay_watcher = RelayWatcher::load(relays, fleet, actions, node)?;
            Ok(Resumption { actions_cursor, relay_watcher, worker })
        })
        .await
    }

    /// Starts the tasks that can raise a level in `detection`, and the rest in `others`. A member of a
    /// cluster has a `rejoiner`.
    pub(super) async fn start_tasks(
        &self,
        resumption: Resumption,
        rejoiner: Option<Rejoiner>,
        detection: &mut JoinSet<()>,
        others: &mut JoinSet<()>,
    ) {
        let Self { config, store, fleet, actions, cluster, .. } = self;
        if let (Some(cluster), Some(rejoiner), Some(worker)) =
            (cluster, rejoiner, resumption.worker)
        {
            cluster.start(rejoiner, worker, store.clone(), others).await;
        }
        let shared = cluster.as_ref().map(|cluster| cluster.node.clone() as Arc<dyn SharedFleet>);
        detection.spawn(fleet::watch_for_stalls(fleet.clone(), store.clone()));
        detection.spawn(fleet::fire_timers(fleet.clone()));
        detection.spawn(resumption.relay_watcher.run());
        detection.spawn(ExpectedClients::new(fleet.clone(), shared).run(config.clone()));

        others.spawn(Reconciler::new(actions.clone(), resumption.actions_cursor).run());
        others.spawn(actions::send_notices(actions.clone()));
        others.spawn(keep_up(fleet.clone(), config.clone(), self.recorder.clone()));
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
