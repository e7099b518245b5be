//! The standard `grpc.health.v1` service, for the server and, as `client/<id>`, for each client.

use std::time::Duration;

use futures_util::{Stream, StreamExt, stream};
use tokio::time::sleep;
use tonic::{Request, Response, Status, codegen::BoxStream};
use tonic_health::pb::{
    HealthCheckRequest, HealthCheckResponse, health_check_response::ServingStatus, health_server,
};

use super::{
    caller::{Authenticator, Caller, shutting_down},
    methods::SERVICES,
    queries::Queries,
    reply, request,
};
use crate::{
    config::Role,
    monitor::{ClientId, LevelName},
    server::lifecycle::{Phase, Readiness},
};

/// How often a watch looks again. That costs less than waking at every event of the fleet.
const LOOK_PERIOD: Duration = Duration::from_millis(250);

pub(crate) struct Health {
    pub(crate) queries: Queries,
    pub(crate) authenticator: Authenticator,
    pub(crate) readiness: Readiness,
}

#[tonic::async_trait]
impl health_server::Health for Health {
    async fn check(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<HealthCheckResponse>, Status> {
        let status = match self.client_in(&request)? {
            Some((id, _)) => client_status(&self.queries, &id).await?,
            None => server_status(&self.readiness, &request.get_ref().service),
        };
        match status {
            ServingStatus::ServiceUnknown => Err(Status::not_found("no such service or client")),
            status => Ok(Response::new(answer(status))),
        }
    }

    type WatchStream = BoxStream<HealthCheckResponse>;

    async fn watch(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<Self::WatchStream>, Status> {
        Ok(Response::new(match self.client_in(&request)? {
            Some((id, caller)) => {
                reply::until(caller.disconnection(), watch_client(self.queries.clone(), id))
            }
            None => watch_server(self.readiness.clone(), request.into_inner().service).boxed(),
        }))
    }
}

impl Health {
    /// The client that is asked about, if any. That takes the read role.
    fn client_in(
        &self,
        call: &Request<HealthCheckRequest>,
    ) -> Result<Option<(ClientId, Caller)>, Status> {
        let Some(id) = call.get_ref().service.strip_prefix("client/") else { return Ok(None) };
        let caller = self.authenticator.authenticate(
            call.metadata().as_ref(),
            call.extensions(),
            Some(Role::Read),
        )?;
        let id = ClientId::new(id)
            .map_err(|error| request::invalid("service", format!("id {error}")))?;
        Ok(Some((id, caller)))
    }
}

fn watch_server(
    readiness: Readiness,
    service: String,
) -> impl Stream<Item = Result<HealthCheckResponse, Status>> {
    stream::try_unfold((readiness, service, None), async |(readiness, service, told)| {
        loop {
            let phase = readiness.lifecycle.phase();
            let status = server_status(&readiness, &service);
            if told != Some(status) {
                return Ok(Some((answer(status), (readiness, service, Some(status)))));
            }
            if phase == Phase::Draining {
                return Err(shutting_down());
            }
            readiness.lifecycle.draining.run_until_cancelled(sleep(LOOK_PERIOD)).await;
        }
    })
}

fn watch_client(
    queries: Queries,
    id: ClientId,
) -> impl Stream<Item = Result<HealthCheckResponse, Status>> {
    stream::try_unfold((queries, id, None), async |(queries, id, told)| {
        loop {
            let status = client_status(&queries, &id).await?;
            if told != Some(status) {
                return Ok(Some((answer(status), (queries, id, Some(status)))));
            }
            sleep(LOOK_PERIOD).await;
        }
    })
}

/// The empty name stands for the server as a whole.
fn server_status(readiness: &Readiness, service: &str) -> ServingStatus {
    match readiness.check() {
        _ if !service.is_empty() && !SERVICES.contains(&service) => ServingStatus::ServiceUnknown,
        Ok(()) => ServingStatus::Serving,
        Err(_) => ServingStatus::NotServing,
    }
}

async fn client_status(queries: &Queries, id: &ClientId) -> Result<ServingStatus, Status> {
    Ok(match queries.find(id).await? {
        None => ServingStatus::ServiceUnknown,
        Some(one) if one.level == LevelName::Healthy.as_str() && one.last_beat_time.is_some() => {
            ServingStatus::Serving
        }
        Some(_) => ServingStatus::NotServing,
    })
}

fn answer(status: ServingStatus) -> HealthCheckResponse {
    HealthCheckResponse { status: status.into() }
}
