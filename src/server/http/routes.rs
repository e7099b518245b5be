//! Which handler answers which path, and for whom.

use std::sync::Arc;

use axum::{
    Extension, Router,
    extract::{Request, State},
    http::{StatusCode, header::WWW_AUTHENTICATE},
    middleware::{Next, from_fn_with_state},
    response::{IntoResponse, Response},
    routing::get,
};

use super::{
    metrics::{Scraper, scrape},
    page::{self, StatusPage},
};
use crate::{
    config::Role,
    server::{
        lifecycle::{Phase, Readiness},
        net::{AccessControl, ConnectionInfo, Denial},
    },
};

/// The only paths that need no credentials.
const PROBES: [&str; 2] = ["/healthz", "/readyz"];

pub(crate) fn routes(
    scraper: Scraper,
    page: StatusPage,
    access: Arc<AccessControl>,
    readiness: Readiness,
) -> Router {
    Router::new()
        .route("/metrics", get(scrape).with_state(Arc::new(scraper)))
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(ready).with_state(readiness.clone()))
        .merge(page::routes(page))
        .fallback((StatusCode::NOT_FOUND, "no such page: try /, /metrics, /healthz or /readyz\n"))
        .layer(from_fn_with_state((access, readiness), guard))
}

/// Covers every route, so that a new one is closed unless it is listed as a probe.
async fn guard(
    State((access, readiness)): State<(Arc<AccessControl>, Readiness)>,
    Extension(connection): Extension<ConnectionInfo>,
    request: Request,
    next: Next,
) -> Response {
    if PROBES.contains(&request.uri().path()) {
        return next.run(request).await;
    }
    match access.authorize(request.headers(), &connection, Some(Role::Read)) {
        // Half a table would read as clients that have vanished.
        Ok(_) if readiness.lifecycle.phase() == Phase::Starting => {
            ready(State(readiness)).await.into_response()
        }
        Ok(_) => next.run(request).await,
        Err(denial @ Denial::Unknown) => {
            let challenge = [(WWW_AUTHENTICATE, r#"Basic realm="phiwatch""#)];
            (StatusCode::UNAUTHORIZED, challenge, format!("{denial}\n")).into_response()
        }
        Err(denial) => (StatusCode::FORBIDDEN, format!("{denial}\n")).into_response(),
    }
}

async fn ready(State(readiness): State<Readiness>) -> (StatusCode, String) {
    match readiness.check() {
        Ok(()) => (StatusCode::OK, "ready\n".to_owned()),
        Err(why) => (StatusCode::SERVICE_UNAVAILABLE, format!("{why}\n")),
    }
}
