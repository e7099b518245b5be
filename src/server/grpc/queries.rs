//! Verdicts on clients: from this monitor's own table, or from the whole cluster.

use std::sync::Arc;

use tonic::Status;

use super::{reply, request};
use crate::{
    api::{
        GetSuspicionRequest, GetSuspicionResponse, ListSuspicionsRequest, ListSuspicionsResponse,
        Suspicion, Threshold,
    },
    cluster::{self, Cluster, MemberId},
    fleet::{self, Filter, Fleet},
    monitor::{ClientId, LevelName, Verdict},
    server::telemetry::Rejection,
    store::Journal,
};

#[derive(Clone)]
pub(crate) struct Queries {
    pub(crate) fleet: Arc<Fleet>,
    pub(crate) cluster: Option<Arc<Cluster>>,
}

impl Queries {
    /// The answer to `sent`, which asks for the client `id`. It has no suspicion if there is no such
    /// client, and does not say whether it is silenced.
    pub(super) async fn get(
        &self,
        id: &ClientId,
        sent: &GetSuspicionRequest,
    ) -> Result<GetSuspicionResponse, Status> {
        let own = GetSuspicionResponse {
            in_doubt: self.fleet.clock().is_excusing(),
            suspicion: self.get_locally(id, &sent.thresholds).await?,
            ..GetSuspicionResponse::default()
        };
        match &self.cluster {
            Some(cluster) => cluster::ask_observers(&cluster.peers(), id, sent, own).await,
            None => Ok(own),
        }
    }

    /// The verdict on `id` by the configured levels, or `None` if there is no such client.
    pub(super) async fn find(&self, id: &ClientId) -> Result<Option<Suspicion>, Status> {
        let sent = GetSuspicionRequest { client_id: id.as_str().to_owned(), ..Default::default() };
        Ok(self.get(id, &sent).await?.suspicion)
    }

    pub(super) async fn get_locally(
        &self,
        id: &ClientId,
        thresholds: &[Threshold],
    ) -> Result<Option<Suspicion>, Status> {
        let custom = request::thresholds(thresholds)?;
        let verdict =
            self.fleet.query(id, |client, now| Verdict::of(client, now, custom.as_deref()));
        Ok(verdict.await.map(reply::suspicion))
    }

    pub(super) async fn list(
        &self,
        sent: &ListSuspicionsRequest,
    ) -> Result<ListSuspicionsResponse, Status> {
        let Some(cluster) = &self.cluster else {
            return self.list_locally(sent, Vec::new()).await;
        };
        let size = request::page_size(sent.page_size)?;
        let own_page = |absent| self.list_locally(sent, absent);
        let page = cluster::list_everywhere(&cluster.peers(), sent, size, own_page).await?;
        let last = page.suspicions.last().filter(|_| page.has_more);
        Ok(ListSuspicionsResponse {
            next_page_token: request::to_page_token(last.map(|last| &*last.client_id)),
            suspicions: page.suspicions,
            in_doubt: page.in_doubt,
            partial: page.partial,
        })
    }

    /// In a cluster, only this monitor's share of the page, and that of the `absent` members which
    /// falls to it.
    pub(super) async fn list_locally(
        &self,
        sent: &ListSuspicionsRequest,
        absent: Vec<MemberId>,
    ) -> Result<ListSuspicionsResponse, Status> {
        let size = request::page_size(sent.page_size)?;
        let after = request::page_token(&sent.page_token)?;
        let view = self.cluster.as_ref().map(|cluster| cluster.view());
        let filter = Filter {
            selector: request::labels(sent.labels.clone())?,
            min_phi: request::min_phi(sent.min_phi)?,
            levels: sent.levels.iter().map(|name| LevelName::from(name.as_str())).collect(),
            thresholds: request::thresholds(&sent.thresholds)?,
            is_listed_here: move |id: &ClientId| {
                view.as_ref().is_none_or(|view| view.is_first(id, &absent))
            },
        };
        let in_doubt = self.fleet.clock().is_excusing();
        let page = self.fleet.scan(move |fleet| fleet::list(fleet, after, size, &filter)).await;
        Ok(ListSuspicionsResponse {
            next_page_token: request::to_page_token(page.next.as_ref().map(ClientId::as_str)),
            suspicions: page.verdicts.into_iter().map(reply::suspicion).collect(),
            in_doubt,
            partial: false,
        })
    }

    /// This monitor's journal of the crossings of `thresholds`, or with none, of the configured
    /// levels.
    pub(super) async fn journal_of(
        &self,
        thresholds: &[Threshold],
    ) -> Result<Arc<Journal>, Status> {
        match self.fleet.journal_of(request::thresholds(thresholds)?).await {
            Ok(journal) => Ok(journal),
            Err(full) => {
                Rejection::Thresholds.count();
                Err(Status::resource_exhausted(full.to_string()))
            }
        }
    }
}
