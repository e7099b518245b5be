//! The layer that lets a call in: if the server is ready, the caller may, and there is room.

use std::{sync::Arc, time::Duration};

use axum::{
    body::Body,
    extract::{Request, State},
    middleware::Next,
    response::Response,
};
use http_body_util::BodyExt;
use tonic::Status;

use super::{
    caller::Authenticator,
    methods::{Audience, Method, Pool},
};
use crate::{
    config::{LiveConfig, Role},
    server::{
        net::{Permit, Quota},
        telemetry::Rejection,
    },
};

/// How long a call may take to send its request and begin to be answered.
const RESPONSE_LIMIT: Duration = Duration::from_secs(60);

pub(crate) struct Admission {
    authenticator: Authenticator,
    config: LiveConfig,
    is_relay: bool,
    /// By [`Pool`].
    quotas: [Quota; 5],
}

impl Admission {
    pub(crate) fn new(authenticator: Authenticator, config: LiveConfig, is_relay: bool) -> Self {
        Self { authenticator, config, is_relay, quotas: Default::default() }
    }

    pub(super) async fn layer(
        State(admission): State<Arc<Self>>,
        mut request: Request,
        next: Next,
    ) -> Response {
        let call = async {
            let permit = admission.admit(&mut request)?;
            let response = tokio::time::timeout(RESPONSE_LIMIT, next.run(request)).await;
            let response = response.map_err(|_| Status::deadline_exceeded("no request came"))?;
            // The response's body owns this closure, and so the permit, for as long as it lasts.
            let hold_permit = move |error| {
                let _held = &permit;
                error
            };
            Ok(response.map(|body| Body::new(body.map_err(hold_permit))))
        };
        call.await.unwrap_or_else(Status::into_http)
    }

    fn admit(&self, request: &mut Request) -> Result<Permit, Status> {
        let method = Method::at(request.uri().path());
        let role = match method.audience {
            Audience::Anyone => return self.permit_for(method.pool),
            Audience::Known | Audience::Members => None,
            Audience::Only(role) => Some(role),
        };
        let caller =
            self.authenticator.authenticate(request.headers(), request.extensions(), role)?;
        if method.audience == Audience::Members && !caller.is_member {
            Rejection::Forbidden.count();
            return Err(Status::permission_denied("only the monitors of a cluster may call this"));
        }
        if self.is_relay && matches!(role, Some(Role::Read | Role::Admin)) {
            return Err(Status::failed_precondition("this is a relay: ask the monitor behind it"));
        }
        let pool = if caller.is_member { Pool::Members } else { method.pool };
        request.extensions_mut().insert(caller);
        self.permit_for(pool)
    }

    fn permit_for(&self, pool: Pool) -> Result<Permit, Status> {
        let limits = self.config.get().limits;
        let (limit, key, reason) = match pool {
            Pool::Streams => (limits.streams, "streams", Rejection::Streams),
            Pool::Members => (usize::MAX, "", Rejection::Streams),
            _ => (limits.watchers, "watchers", Rejection::Watchers),
        };
        let Some(permit) = self.quotas[pool as usize].take(limit) else {
            reason.count();
            let message = format!("{limit} such calls are open: raise limits.{key}");
            return Err(Status::resource_exhausted(message));
        };
        Ok(permit)
    }
}
