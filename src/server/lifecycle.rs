//! Whether the server is starting, serving or on its way out.

use std::sync::Arc;

use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::cluster::Cluster;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Phase {
    /// The store is being read.
    Starting,
    Serving,
    Draining,
}

#[derive(Debug, Default)]
pub(super) struct Lifecycle {
    pub(super) started: CancellationToken,
    pub(super) draining: CancellationToken,
    /// The gRPC connections, which a drain waits for.
    pub(super) connections: TaskTracker,
}

impl Lifecycle {
    pub(super) fn phase(&self) -> Phase {
        match (self.started.is_cancelled(), self.draining.is_cancelled()) {
            (_, true) => Phase::Draining,
            (true, false) => Phase::Serving,
            (false, false) => Phase::Starting,
        }
    }
}

/// Whether clients should be sent here.
#[derive(Clone, Debug)]
pub(super) struct Readiness {
    pub(super) lifecycle: Arc<Lifecycle>,
    pub(super) cluster: Option<Arc<Cluster>>,
}

impl Readiness {
    /// An error is one word that says why not.
    pub(super) fn check(&self) -> Result<(), &'static str> {
        let is_isolated = self.cluster.as_ref().is_some_and(|cluster| cluster.view().is_isolated());
        match self.lifecycle.phase() {
            Phase::Starting => Err("starting"),
            Phase::Draining => Err("draining"),
            Phase::Serving if is_isolated => Err("isolated"),
            Phase::Serving => Ok(()),
        }
    }
}
