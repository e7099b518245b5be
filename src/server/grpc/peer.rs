//! `PeerService`: what the other monitors of a cluster may ask.

use std::time::Duration;

use futures_util::StreamExt;
use tonic::{Request, Response, Status, codegen::BoxStream};

use super::{queries::Queries, request};
use crate::{
    api::peer::{
        ExcuseRequest, ExcuseResponse, FollowRequest, FollowResponse, GlanceRequest,
        GlanceResponse, HandRequest, HandResponse, InquireRequest, InquireResponse, PageRequest,
        PageResponse, ViewRequest, ViewResponse, peer_service_server::PeerService,
    },
    cluster::{FeedSender, HandoffReceiver, states_of},
    config::LiveConfig,
    monitor::ClientId,
    server::http::LocalPage,
};

pub(crate) struct Peers {
    pub(crate) feeds: FeedSender,
    pub(crate) handoffs: HandoffReceiver,
    pub(crate) queries: Queries,
    pub(crate) page: LocalPage,
    pub(crate) config: LiveConfig,
}

#[tonic::async_trait]
impl PeerService for Peers {
    type FollowStream = BoxStream<FollowResponse>;

    async fn follow(
        &self,
        request: Request<FollowRequest>,
    ) -> Result<Response<Self::FollowStream>, Status> {
        let resume = request::position("resume_token", &request.get_ref().resume_token)?;
        let journal = self.queries.journal_of(&request.get_ref().thresholds).await?;
        Ok(Response::new(
            self.feeds.open(journal, resume, request.get_ref().takes_relabels).boxed(),
        ))
    }

    async fn inquire(
        &self,
        request: Request<InquireRequest>,
    ) -> Result<Response<InquireResponse>, Status> {
        let states = states_of(&self.queries.fleet, &ids(&request.get_ref().client_ids));
        Ok(Response::new(InquireResponse { states }))
    }

    async fn hand(&self, request: Request<HandRequest>) -> Result<Response<HandResponse>, Status> {
        self.handoffs.receive(request.into_inner().states).await;
        Ok(Response::new(HandResponse {}))
    }

    async fn excuse(
        &self,
        request: Request<ExcuseRequest>,
    ) -> Result<Response<ExcuseResponse>, Status> {
        let fleet = &self.queries.fleet;
        let now = fleet.now().counted;
        let grace = Duration::from_micros(request.get_ref().grace).min(self.config.get().grace);
        for id in ids(&request.get_ref().client_ids) {
            fleet.update(&id, |table| table.grant_grace(now, &id, now + grace));
        }
        Ok(Response::new(ExcuseResponse {}))
    }

    async fn view(&self, request: Request<ViewRequest>) -> Result<Response<ViewResponse>, Status> {
        let sent = request.into_inner().request.unwrap_or_default();
        let id = request::client_id(&sent.client_id)?;
        let suspicion = self.queries.get_locally(&id, &sent.thresholds).await?;
        Ok(Response::new(ViewResponse { suspicion }))
    }

    async fn page(&self, request: Request<PageRequest>) -> Result<Response<PageResponse>, Status> {
        let PageRequest { request, absent } = request.into_inner();
        let page = self.queries.list_locally(&request.unwrap_or_default(), absent).await?;
        Ok(Response::new(PageResponse { page: Some(page) }))
    }

    async fn glance(
        &self,
        request: Request<GlanceRequest>,
    ) -> Result<Response<GlanceResponse>, Status> {
        let answer = self.page.answer(&request.get_ref().json).await;
        let json = answer.map_err(|error| request::invalid("json", error))?;
        Ok(Response::new(GlanceResponse { json }))
    }
}

fn ids(sent: &[String]) -> Vec<ClientId> {
    sent.iter().filter_map(|id| ClientId::new(id).ok()).collect()
}
