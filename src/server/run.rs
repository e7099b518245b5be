//! The order in which the server starts and stops.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use futures_util::future::OptionFuture;
use metrics::gauge;
use tokio::{
    task::{JoinHandle, JoinSet},
    time::{Instant, timeout, timeout_at},
};

use super::{
    lifecycle::Lifecycle,
    net::{BindError, Listener},
    reload::{Reloader, log_warnings},
    telemetry::{RELOAD_OK, Recorder},
    wiring::Parts,
};
use crate::{
    client::{self, Uplink},
    cluster::{Cluster, JoinError},
    config::{Config, ConfigError, Credential},
    fleet,
    store::{Store, StoreError},
    task::blocking,
};

/// How long a drain waits for peers that do not read or do not close, and then for the disk.
const DRAIN_LIMIT: Duration = Duration::from_secs(2);
const SAVE_LIMIT: Duration = Duration::from_secs(2);

#[derive(Debug, thiserror::Error)]
pub(crate) enum StartError {
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error(transparent)]
    Bind(#[from] BindError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Join(#[from] JoinError),
    #[error("cannot set up metrics: {0}")]
    Metrics(#[from] metrics_exporter_prometheus::BuildError),
    #[error("cannot set up gRPC reflection: {0}")]
    Reflection(#[from] tonic_reflection::server::Error),
}

/// Where a relay sends its beats, and what it calls itself there.
#[derive(Debug)]
pub(crate) struct Upstream {
    pub(crate) name: String,
    pub(crate) servers: Vec<client::Server>,
}

/// A running server. There can be one in a process, since metrics are global.
#[derive(Debug)]
pub(crate) struct Server {
    pub(crate) grpc_address: SocketAddr,
    pub(crate) http_address: SocketAddr,
    reloader: Reloader,
    /// What a stop must tell.
    lifecycle: Arc<Lifecycle>,
    cluster: Option<Arc<Cluster>>,
    uplink: Option<Arc<Uplink>>,
    store: Arc<Store>,
    /// The tasks that can raise a level. They end first, since no beat is read during a drain.
    detection: JoinSet<()>,
    /// A relay's sending, which ends once it has said goodbye.
    sending: JoinSet<()>,
    tasks: JoinSet<()>,
    writer: JoinHandle<()>,
}

impl Server {
    /// Returns once the server is ready. The probes answer before that, while the store is read.
    /// With an `upstream`, it is a relay.
    pub(crate) async fn start(
        config: Config,
        upstream: Option<Upstream>,
    ) -> Result<Self, StartError> {
        config.check_exposure()?;
        let grpc = Listener::bind("grpc", config.fixed.grpc_listen)?;
        let http = Listener::bind("http", config.fixed.http_listen)?;
        let grpc_address = grpc.address;
        let http_address = http.address;
        let store = Store::open(config.fixed.data_dir.as_deref())?;
        let recorder = Recorder::install()?;
        let mut uplink = None;
        let mut sending = JoinSet::new();
        if let Some(Upstream { name, servers }) = upstream {
            let sender = Arc::new(Uplink::new(name));
            uplink = Some(sender.clone());
            sending.spawn(async move { sender.run(&servers).await });
        }
        let parts = Parts::new(config, store, recorder, uplink, grpc_address).await?;

        let mut tasks = JoinSet::new();
        tasks.spawn(parts.serve_grpc(grpc)?);
        tasks.spawn(parts.serve_http(http));
        tasks.spawn(fleet::log_events(parts.store.journal.clone()));

        let joining = parts.cluster.as_ref().map(|cluster| cluster.join());
        let rejoiner = OptionFuture::from(joining).await.transpose()?;
        let resumption = parts.load().await?;
        let store = parts.store.clone();
        let fleet = parts.fleet.clone();
        let writer = tokio::spawn(blocking(move || store.start(fleet)).await?);

        let mut detection = JoinSet::new();
        parts.start_tasks(resumption, rejoiner, &mut detection, &mut tasks).await;
        parts.lifecycle.started.cancel();

        warn_of_exposure(&parts.config.get());
        log_warnings(&parts.config.get());
        let version = env!("CARGO_PKG_VERSION");
        let clients = parts.fleet.size();
        tracing::info!(version, grpc = %grpc_address, http = %http_address, clients, "listening");
        Ok(Self {
            grpc_address,
            http_address,
            reloader: parts.reloader(),
            lifecycle: parts.lifecycle,
            cluster: parts.cluster,
            uplink: parts.uplink,
            store: parts.store,
            detection,
            sending,
            tasks,
            writer,
        })
    }

    /// Takes up the settings that `load` gives. If there is anything wrong with them, it keeps the
    /// old ones and logs why.
    pub(crate) async fn reload(&self, load: impl FnOnce() -> anyhow::Result<Config>) {
        let outcome = async { anyhow::Ok(self.reloader.reload(load()?).await?) }.await;
        gauge!(RELOAD_OK).set(u8::from(outcome.is_ok()));
        match outcome {
            Ok(()) => tracing::info!("settings reloaded"),
            Err(error) => tracing::error!(%error, "reload failed; the old settings stay"),
        }
    }

    /// Waits until the server turns out to be unable to go on.
    pub(crate) fn failure(&self) -> impl Future<Output = JoinError> + use<> {
        let cluster = self.cluster.clone();
        async move {
            match cluster {
                Some(cluster) => cluster.refusal().await,
                None => std::future::pending().await,
            }
        }
    }

    /// Ends every stream with UNAVAILABLE, waits briefly for that to be heard, and saves.
    pub(crate) async fn stop(mut self) {
        tracing::info!("draining");
        let deadline = Instant::now() + DRAIN_LIMIT;
        if let Some(cluster) = &self.cluster {
            let _ = timeout_at(deadline, cluster.step_down()).await;
        }
        self.detection.shutdown().await;
        let lifecycle = &self.lifecycle;
        lifecycle.draining.cancel();
        lifecycle.connections.close();
        if let Some(uplink) = &self.uplink {
            uplink.leave();
        }
        let leave = OptionFuture::from(self.cluster.as_ref().map(|cluster| cluster.leave()));
        let drained =
            async { tokio::join!(lifecycle.connections.wait(), self.sending.join_next(), leave) };
        let _ = timeout_at(deadline, drained).await;
        self.tasks.shutdown().await;
        self.store.close();
        if timeout(SAVE_LIMIT, self.writer).await.is_err() {
            tracing::warn!("stopping without waiting any longer for the disk");
        }
    }
}

fn warn_of_exposure(config: &Config) {
    let has_tokens = config.access.iter().any(|a| matches!(a.credential, Credential::Token(_)));
    if let Some(address) = config.exposed_address().filter(|_| has_tokens && config.tls.is_none()) {
        tracing::warn!(%address, "tokens will cross the network unencrypted; turn on [tls]");
    }
}
