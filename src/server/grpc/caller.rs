//! What a handler knows of a call that was let in.

use std::{net::SocketAddr, sync::Arc};

use http::{Extensions, HeaderMap};
use tonic::Status;

use crate::{
    config::Role,
    monitor::ClientId,
    server::{
        lifecycle::{Lifecycle, Phase},
        net::{AccessControl, ConnectionInfo, Denial, Principal, TlsIdentity},
        telemetry::Rejection,
    },
};

#[derive(Clone)]
pub(crate) struct Authenticator {
    pub(crate) access: Arc<AccessControl>,
    pub(crate) lifecycle: Arc<Lifecycle>,
}

impl Authenticator {
    /// The caller of a call that needs `role`, or needs only a known caller. While the server
    /// starts or drains, there is none.
    pub(super) fn authenticate(
        &self,
        headers: &HeaderMap,
        extensions: &Extensions,
        role: Option<Role>,
    ) -> Result<Caller, Status> {
        let info: &ConnectionInfo = extensions.get().ok_or_else(|| Status::internal("no peer"))?;
        let principal = self.access.authorize(headers, info, role).map_err(denied)?;
        match self.lifecycle.phase() {
            Phase::Starting => Err(Status::unavailable("the monitor is starting: retry")),
            Phase::Draining => Err(shutting_down()),
            Phase::Serving => Ok(Caller {
                address: info.address,
                is_member: info.identity == TlsIdentity::Member,
                principal,
                lifecycle: self.lifecycle.clone(),
            }),
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Caller {
    pub(super) address: SocketAddr,
    /// Whether it is another monitor of the cluster.
    pub(super) is_member: bool,
    principal: Arc<Principal>,
    lifecycle: Arc<Lifecycle>,
}

impl Caller {
    /// The one that admission has left in `request`.
    pub(super) fn of<T>(request: &tonic::Request<T>) -> Result<Self, Status> {
        request.extensions().get().cloned().ok_or_else(|| Status::internal("no caller"))
    }

    pub(super) fn name(&self) -> &str {
        &self.principal.access.name
    }

    /// Refuses an id that the caller may not beat for.
    pub(super) fn check_id(&self, id: &ClientId) -> Result<(), Status> {
        let Some(problem) = self.problem_with_id(id) else { return Ok(()) };
        Rejection::Forbidden.count();
        Err(Status::permission_denied(problem))
    }

    /// Why the caller may not beat for `id`, if it may not.
    pub(super) fn problem_with_id(&self, id: &ClientId) -> Option<String> {
        let prefix = &self.principal.access.id_prefix;
        let is_outside = !id.as_str().starts_with(prefix);
        is_outside.then(|| format!("{:?} may beat only for ids under {prefix:?}", self.name()))
    }

    /// Waits until a stream of the caller's must end, and gives the status that says why.
    pub(super) fn disconnection(&self) -> impl Future<Output = Status> + use<> {
        let principal = self.principal.clone();
        let lifecycle = self.lifecycle.clone();
        async move {
            principal.revoked.cancelled().await;
            match lifecycle.phase() {
                Phase::Draining => shutting_down(),
                _ => Status::unauthenticated("the caller's access has changed: call again"),
            }
        }
    }
}

fn denied(denial: Denial) -> Status {
    match denial {
        Denial::Unknown => Status::unauthenticated(denial.to_string()),
        Denial::Unencrypted => Status::failed_precondition(denial.to_string()),
        Denial::Forbidden { .. } => Status::permission_denied(denial.to_string()),
    }
}

pub(super) fn shutting_down() -> Status {
    Status::unavailable("the monitor is shutting down: reconnect")
}
