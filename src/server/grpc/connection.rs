//! HTTP/2 connections.

use std::{
    net::SocketAddr,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use axum::Router;
use hyper::{Request, body::Incoming, server::conn::http2, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::{
    net::TcpStream,
    time::{Instant, sleep_until, timeout},
};
use tokio_rustls::rustls::ServerConfig;
use tower::ServiceExt;

use super::executor::CallExecutor;
use crate::{
    config::LiveConfig,
    server::{
        lifecycle::Lifecycle,
        net::{Listener, TlsOffer, establish},
        telemetry::Rejection,
    },
};

/// h2 closes a connection whose unread frames would fill its window if each were 256 bytes. Beats
/// are tiny, so a proxy's backlog after a short stall would reach that at the default size.
const CONNECTION_WINDOW: u32 = 256 << 20;

/// Streams that one connection may carry, as a proxy or a gateway would have it.
const MAX_STREAMS: u32 = 100_000;

/// Answers that may pile up for a stream whose caller does not read them.
const SEND_BUFFER: usize = 16 << 10;

/// A quiet connection is pinged after this long, and closed if it does not answer in as long again.
const KEEP_ALIVE: Duration = Duration::from_secs(20);

/// How long a peer has to hear that its connection is being closed.
const CLOSE_LIMIT: Duration = Duration::from_secs(1);

/// What each connection is served with.
pub(crate) struct Acceptor {
    pub(crate) routes: Router,
    pub(crate) config: LiveConfig,
    pub(crate) lifecycle: Arc<Lifecycle>,
    /// For the other members, in a cluster.
    pub(crate) member_tls: Option<Arc<ServerConfig>>,
}

impl Acceptor {
    /// Serves until the drain begins.
    pub(crate) async fn serve(self, listener: Listener) {
        let acceptor = Arc::new(self);
        let serve = |socket, address| {
            let serving = connection(acceptor.clone(), socket, address);
            acceptor.lifecycle.connections.track_future(serving)
        };
        let accept = listener.run(|| acceptor.config.get().limits.connections, serve);
        acceptor.lifecycle.draining.run_until_cancelled(accept).await;
    }
}

async fn connection(acceptor: Arc<Acceptor>, socket: TcpStream, address: SocketAddr) {
    let Acceptor { routes, config, lifecycle, member_tls } = &*acceptor;
    let limit = config.get().limits.handshake;
    let deadline = Instant::now() + limit;
    let offer = TlsOffer {
        clients: config.get().tls.as_ref().map(|tls| tls.http2.clone()),
        members: member_tls.clone(),
    };
    let Some((io, info)) = establish(socket, address, offer, limit).await else { return };

    let has_called = AtomicBool::new(false);
    let service = service_fn(|mut request: Request<Incoming>| {
        has_called.store(true, Relaxed);
        request.extensions_mut().insert(info.clone());
        routes.clone().oneshot(request)
    });
    let mut connection = pin!(
        http2::Builder::new(CallExecutor)
            .timer(TokioTimer::new())
            .initial_connection_window_size(CONNECTION_WINDOW)
            .max_concurrent_streams(MAX_STREAMS)
            .max_send_buf_size(SEND_BUFFER)
            .keep_alive_interval(KEEP_ALIVE)
            .keep_alive_timeout(KEEP_ALIVE)
            .serve_connection(TokioIo::new(io), service)
    );
    let never_calls = async {
        sleep_until(deadline).await;
        if has_called.load(Relaxed) {
            std::future::pending().await
        }
        Rejection::Handshake.count();
    };
    tokio::select! {
        biased;
        outcome = &mut connection => {
            if let Err(error) = outcome {
                tracing::debug!(%address, %error, "connection failed");
            }
            return;
        }
        () = lifecycle.draining.cancelled() => {}
        () = never_calls => {}
    }
    connection.as_mut().graceful_shutdown();
    let _ = timeout(CLOSE_LIMIT, connection).await;
}
