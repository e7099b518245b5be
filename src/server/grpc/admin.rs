//! `AdminService`.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use tonic::{Request, Response, Status};

use super::{caller::Caller, queries::Queries, reply, request};
use crate::{
    actions::{Actions, Silence},
    api::{
        self, CreateSilenceRequest, CreateSilenceResponse, DeleteSilenceRequest,
        DeleteSilenceResponse, ForgetClientRequest, ForgetClientResponse, ListMembersRequest,
        ListMembersResponse, ListSilencesRequest, ListSilencesResponse,
        admin_service_server::AdminService,
    },
    server::telemetry::Rejection,
    store::Store,
};

const MAX_SILENCE: Duration = Duration::from_secs(90 * 24 * 3600);
const MAX_COMMENT_BYTES: usize = 256;

/// With the largest labels, a page stays under gRPC's usual limit of 4 MiB.
const MAX_PAGE: usize = 250;

pub(crate) struct Admin {
    pub(crate) queries: Queries,
    pub(crate) actions: Arc<Actions>,
    pub(crate) store: Arc<Store>,
}

#[tonic::async_trait]
impl AdminService for Admin {
    async fn forget_client(
        &self,
        request: Request<ForgetClientRequest>,
    ) -> Result<Response<ForgetClientResponse>, Status> {
        let caller = Caller::of(&request)?;
        let fleet = &self.queries.fleet;
        let id = request::client_id(&request.get_ref().client_id)?;
        let (labels, level) = match self.queries.find(&id).await? {
            Some(known) => (request::labels(known.labels)?, known.level),
            None => self.actions.shared_firing(&id).ok_or_else(|| reply::not_found(&id))?,
        };
        fleet.forget(id.clone(), labels, level.as_str().into());
        tracing::info!(client = id.as_str(), by = caller.name(), "client forgotten on request");
        fleet.wait_until_saved(fleet.newest_event_of(&id)).await;
        self.wait_until_copied().await;
        Ok(Response::new(ForgetClientResponse {}))
    }

    async fn create_silence(
        &self,
        request: Request<CreateSilenceRequest>,
    ) -> Result<Response<CreateSilenceResponse>, Status> {
        let author = Caller::of(&request)?.name().to_owned();
        let silence = Silence { author, ..new_silence(request.into_inner())? };
        self.save(silence.clone()).await?;
        tracing::info!(id = silence.id, by = silence.author, "silence created");
        Ok(Response::new(CreateSilenceResponse { silence: Some(describe(silence)) }))
    }

    async fn delete_silence(
        &self,
        request: Request<DeleteSilenceRequest>,
    ) -> Result<Response<DeleteSilenceResponse>, Status> {
        let caller = Caller::of(&request)?;
        let id = request.into_inner().id;
        let silence = self.actions.silence_in_force(&id);
        let silence =
            silence.ok_or_else(|| Status::not_found("no silence in force has that id"))?;
        self.save(Silence { lifted: true, ..silence }).await?;
        tracing::info!(id, by = caller.name(), "silence deleted");
        Ok(Response::new(DeleteSilenceResponse {}))
    }

    async fn list_silences(
        &self,
        request: Request<ListSilencesRequest>,
    ) -> Result<Response<ListSilencesResponse>, Status> {
        let ListSilencesRequest { page_size, page_token } = request.into_inner();
        let size =
            if page_size == 0 { usize::MAX } else { request::page_size(page_size)?.min(MAX_PAGE) };
        let after = request::silence_token(&page_token)?;
        let after = after.as_ref().map(|(expires, id)| (*expires, id.as_str()));
        let mut silences = self.actions.silences_in_force(after, size.saturating_add(1));
        let has_more = silences.len() > size;
        silences.truncate(size);
        let last = silences.last().filter(|_| has_more);
        Ok(Response::new(ListSilencesResponse {
            next_page_token: last
                .map(|last| request::to_silence_token(last.expires, &last.id))
                .unwrap_or_default(),
            silences: silences.into_iter().map(describe).collect(),
        }))
    }

    async fn list_members(
        &self,
        _: Request<ListMembersRequest>,
    ) -> Result<Response<ListMembersResponse>, Status> {
        let answer = self.queries.cluster.as_ref().map(|cluster| ListMembersResponse {
            members: cluster.members(),
            unreachable: cluster.node.is_unreachable(),
            isolated: cluster.view().is_isolated(),
        });
        Ok(Response::new(answer.unwrap_or_default()))
    }
}

impl Admin {
    async fn save(&self, silence: Silence) -> Result<(), Status> {
        if let Err(full) = self.actions.put_silence(silence) {
            Rejection::Silences.count();
            return Err(Status::resource_exhausted(full.to_string()));
        }
        self.store.flush().await;
        self.wait_until_copied().await;
        Ok(())
    }

    async fn wait_until_copied(&self) {
        if let Some(cluster) = &self.queries.cluster {
            cluster.wait_until_copied().await;
        }
    }
}

fn new_silence(sent: CreateSilenceRequest) -> Result<Silence, Status> {
    let client = request::any_client_id(&sent.client_id)?;
    let labels = request::labels(sent.labels)?;
    if client.is_none() && labels.is_empty() {
        return Err(request::invalid("client_id", "and labels are both empty: give one of them"));
    }
    if sent.comment.len() > MAX_COMMENT_BYTES {
        let problem = format!("is too long: keep to {MAX_COMMENT_BYTES} bytes");
        return Err(request::invalid("comment", problem));
    }
    match sent.duration.and_then(request::duration) {
        Some(duration) if !duration.is_zero() && duration <= MAX_SILENCE => Ok(Silence {
            comment: sent.comment,
            ..Silence::new(client, labels, SystemTime::now() + duration)
        }),
        _ => Err(request::invalid("duration", "is missing or out of range: use up to 90 days")),
    }
}

fn describe(silence: Silence) -> api::Silence {
    api::Silence {
        id: silence.id,
        client_id: silence.client.map(|id| id.as_str().to_owned()).unwrap_or_default(),
        labels: silence.labels.to_map(),
        expire_time: Some(silence.expires.into()),
        comment: silence.comment,
        author: silence.author,
    }
}
