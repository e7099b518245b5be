//! `SuspicionService`: the queries, and the start of each kind of watch.

use std::sync::Arc;

use tonic::{Request, Response, Status, codegen::BoxStream};

use super::{
    arrivals::arrivals,
    caller::Caller,
    queries::Queries,
    reply, request,
    watch::{BATCH, Watch},
};
use crate::{
    actions::Actions,
    api::{
        GetSuspicionRequest, GetSuspicionResponse, ListSuspicionsRequest, ListSuspicionsResponse,
        ListTransitionsRequest, ListTransitionsResponse, WatchArrivalsRequest,
        WatchArrivalsResponse, WatchSuspicionsRequest, WatchSuspicionsResponse,
        suspicion_service_server::SuspicionService,
    },
    monitor::Labels,
    store::Store,
};

pub(crate) struct Suspicions {
    pub(crate) queries: Queries,
    pub(crate) actions: Arc<Actions>,
    pub(crate) store: Arc<Store>,
}

#[tonic::async_trait]
impl SuspicionService for Suspicions {
    async fn get_suspicion(
        &self,
        request: Request<GetSuspicionRequest>,
    ) -> Result<Response<GetSuspicionResponse>, Status> {
        let id = request::client_id(&request.get_ref().client_id)?;
        let answer = self.queries.get(&id, request.get_ref()).await?;
        let suspicion = answer.suspicion.as_ref().ok_or_else(|| reply::not_found(&id))?;
        let labels = Labels::new(suspicion.labels.clone()).unwrap_or_default();
        let silenced = self.actions.is_silenced(&id, &labels);
        Ok(Response::new(GetSuspicionResponse { silenced, ..answer }))
    }

    async fn list_suspicions(
        &self,
        request: Request<ListSuspicionsRequest>,
    ) -> Result<Response<ListSuspicionsResponse>, Status> {
        self.queries.list(request.get_ref()).await.map(Response::new)
    }

    type WatchSuspicionsStream = BoxStream<WatchSuspicionsResponse>;

    async fn watch_suspicions(
        &self,
        request: Request<WatchSuspicionsRequest>,
    ) -> Result<Response<Self::WatchSuspicionsStream>, Status> {
        let disconnection = Caller::of(&request)?.disconnection();
        let watch =
            Watch::open(self.queries.clone(), self.store.clone(), request.into_inner()).await?;
        Ok(Response::new(reply::until(disconnection, watch.into_stream())))
    }

    async fn list_transitions(
        &self,
        request: Request<ListTransitionsRequest>,
    ) -> Result<Response<ListTransitionsResponse>, Status> {
        let request = request.into_inner();
        let id = request::any_client_id(&request.client_id)?;
        let size = request::page_size(request.page_size)?.min(BATCH);
        let before = request::position("page_token", &request.page_token)?;
        if before.is_some_and(|position| !self.store.journal.has(position)) {
            return Err(request::invalid("page_token", "is from another monitor"));
        }
        let mut records = self.store.history(before, id, size + 1).await?;
        let has_more = records.len() > size;
        records.truncate(size);
        let last = records.last().filter(|_| has_more);
        Ok(Response::new(ListTransitionsResponse {
            next_page_token: last.map(|last| last.position.to_string()).unwrap_or_default(),
            transitions: records.iter().filter_map(reply::transition).collect(),
        }))
    }

    type WatchArrivalsStream = BoxStream<WatchArrivalsResponse>;

    async fn watch_arrivals(
        &self,
        request: Request<WatchArrivalsRequest>,
    ) -> Result<Response<Self::WatchArrivalsStream>, Status> {
        let id = request::client_id(&request.get_ref().client_id)?;
        let recorder = self.queries.fleet.record_arrivals(id);
        let disconnection = Caller::of(&request)?.disconnection();
        Ok(Response::new(reply::until(disconnection, arrivals(recorder))))
    }
}
