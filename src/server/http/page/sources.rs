//! Where the page's data comes from.

use std::sync::Arc;

use super::LocalPage;
use crate::{
    cluster::{Cluster, Peers, View},
    store::Store,
};

pub(crate) struct StatusPage {
    pub(crate) local: LocalPage,
    /// For the history.
    pub(crate) store: Arc<Store>,
    /// For the clients that other members lead.
    pub(crate) cluster: Option<Arc<Cluster>>,
}

impl StatusPage {
    pub(super) fn view(&self) -> Option<Arc<View>> {
        self.cluster.as_ref().map(|cluster| cluster.view())
    }

    pub(super) fn peers(&self) -> Option<Arc<Peers>> {
        self.cluster.as_ref().map(|cluster| cluster.peers())
    }
}
