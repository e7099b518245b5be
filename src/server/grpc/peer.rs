//! `PeerService`: what the other monitors of a cluster may ask.

use std::{future::ready, sync::Arc};

use futures_util::TryStreamExt;
use tonic::{Request, Response, Status, Streaming, codegen::BoxStream};

use super::{caller::Caller, queries::Queries, reply, request};
use crate::{
    api::peer::{
        AskPageRequest, AskPageResponse, GetOwnSuspicionRequest, GetOwnSuspicionResponse,
        IdentifyRequest, IdentifyResponse, ListOwnSuspicionsRequest, ListOwnSuspicionsResponse,
        SendRequest, SendResponse, WatchCrossingsRequest, WatchCrossingsResponse,
        peer_service_server::PeerService,
    },
    cluster::{Cluster, send_crossings},
    server::http::LocalPage,
};

pub(crate) struct Peers {
    pub(crate) cluster: Arc<Cluster>,
    pub(crate) queries: Queries,
    pub(crate) page: LocalPage,
}

#[tonic::async_trait]
impl PeerService for Peers {
    type SendStream = BoxStream<SendResponse>;

    async fn send(
        &self,
        request: Request<Streaming<SendRequest>>,
    ) -> Result<Response<Self::SendStream>, Status> {
        let disconnection = Caller::of(&request)?.disconnection();
        let node = self.cluster.node.clone();
        let nothing = request.into_inner().try_filter_map(move |SendRequest { envelope }| {
            if let Some(envelope) = envelope {
                node.receive(envelope);
            }
            ready(Ok(None))
        });
        Ok(Response::new(reply::until(disconnection, nothing)))
    }

    async fn identify(
        &self,
        _: Request<IdentifyRequest>,
    ) -> Result<Response<IdentifyResponse>, Status> {
        let own = self.cluster.own();
        Ok(Response::new(IdentifyResponse { id: own.id, boot: own.boot }))
    }

    type WatchCrossingsStream = BoxStream<WatchCrossingsResponse>;

    async fn watch_crossings(
        &self,
        request: Request<WatchCrossingsRequest>,
    ) -> Result<Response<Self::WatchCrossingsStream>, Status> {
        let disconnection = Caller::of(&request)?.disconnection();
        let resume = request::position("resume_token", &request.get_ref().resume_token)?;
        let journal = self.queries.journal_of(&request.get_ref().thresholds).await?;
        Ok(Response::new(reply::until(disconnection, send_crossings(journal, resume))))
    }

    async fn get_own_suspicion(
        &self,
        request: Request<GetOwnSuspicionRequest>,
    ) -> Result<Response<GetOwnSuspicionResponse>, Status> {
        let sent = request.into_inner().request.unwrap_or_default();
        let id = request::client_id(&sent.client_id)?;
        let suspicion = self.queries.get_locally(&id, &sent.thresholds).await?;
        Ok(Response::new(GetOwnSuspicionResponse { suspicion }))
    }

    async fn list_own_suspicions(
        &self,
        request: Request<ListOwnSuspicionsRequest>,
    ) -> Result<Response<ListOwnSuspicionsResponse>, Status> {
        let ListOwnSuspicionsRequest { request, absent } = request.into_inner();
        let page = self.queries.list_locally(&request.unwrap_or_default(), absent).await?;
        Ok(Response::new(ListOwnSuspicionsResponse { page: Some(page) }))
    }

    async fn ask_page(
        &self,
        request: Request<AskPageRequest>,
    ) -> Result<Response<AskPageResponse>, Status> {
        let answer = self.page.answer(&request.get_ref().json).await;
        let json = answer.map_err(|error| request::invalid("json", error))?;
        Ok(Response::new(AskPageResponse { json }))
    }
}
