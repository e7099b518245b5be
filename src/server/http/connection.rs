//! HTTP/1 connections.

use std::net::SocketAddr;

use axum::Router;
use hyper::{Request, body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpStream;
use tower::ServiceExt;

use crate::{
    config::LiveConfig,
    server::net::{Listener, TlsOffer, establish},
};

/// They are counted apart from gRPC's, so that a full monitor can still be scraped.
const MAX_CONNECTIONS: usize = 1000;

/// The most that a request's head may be.
const MAX_HEAD_BYTES: usize = 64 << 10;

/// Serves `routes` until the process ends, so that the probes can tell of a drain.
pub(crate) async fn serve(listener: Listener, routes: Router, config: LiveConfig) {
    let serve = |socket, address| connection(socket, address, routes.clone(), config.clone());
    listener.run(|| MAX_CONNECTIONS, serve).await;
}

async fn connection(socket: TcpStream, address: SocketAddr, routes: Router, config: LiveConfig) {
    let limit = config.get().limits.handshake;
    let offer =
        TlsOffer { clients: config.get().tls.as_ref().map(|tls| tls.http1.clone()), members: None };
    let Some((io, info)) = establish(socket, address, offer, limit).await else { return };
    let service = service_fn(|mut request: Request<Incoming>| {
        request.extensions_mut().insert(info.clone());
        routes.clone().oneshot(request)
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(limit)
        .max_buf_size(MAX_HEAD_BYTES)
        .serve_connection(TokioIo::new(io), service);
    if let Err(error) = connection.await {
        tracing::debug!(%address, %error, "connection failed");
    }
}
