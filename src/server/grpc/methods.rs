//! Every method, with who may call it and what it counts against.

use crate::{api, config::Role};

/// The services that reflection lists.
pub(super) const SERVICES: [&str; 4] = [
    api::admin_service_server::SERVICE_NAME,
    api::heartbeat_service_server::SERVICE_NAME,
    api::suspicion_service_server::SERVICE_NAME,
    tonic_health::pb::health_server::SERVICE_NAME,
];

/// Who may call a method.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Audience {
    /// Like the HTTP probes. The handler guards what it says about clients.
    Anyone,
    /// The holder of any credential.
    Known,
    Only(Role),
    /// The other monitors of the cluster.
    Members,
}

/// The calls that share a limit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Pool {
    Streams,
    Watches,
    Queries,
    Probes,
    Members,
}

#[derive(Debug)]
pub(super) struct Method {
    /// Its path, without the first slash.
    pub(super) name: &'static str,
    pub(super) audience: Audience,
    pub(super) pool: Pool,
}

const BEAT: Audience = Audience::Only(Role::Beat);
const READ: Audience = Audience::Only(Role::Read);
const ADMIN: Audience = Audience::Only(Role::Admin);

#[rustfmt::skip]
const METHODS: &[(&str, Audience, Pool)] = &[
    ("phiwatch.v1.HeartbeatService/Beat", BEAT, Pool::Streams),
    ("phiwatch.v1.HeartbeatService/Relay", BEAT, Pool::Streams),
    ("phiwatch.v1.HeartbeatService/ReportFailure", BEAT, Pool::Streams),
    ("phiwatch.v1.SuspicionService/GetSuspicion", READ, Pool::Queries),
    ("phiwatch.v1.SuspicionService/ListSuspicions", READ, Pool::Queries),
    ("phiwatch.v1.SuspicionService/ListTransitions", READ, Pool::Queries),
    ("phiwatch.v1.SuspicionService/WatchArrivals", READ, Pool::Watches),
    ("phiwatch.v1.SuspicionService/WatchSuspicions", READ, Pool::Watches),
    ("phiwatch.v1.AdminService/ForgetClient", ADMIN, Pool::Queries),
    ("phiwatch.v1.AdminService/CreateSilence", ADMIN, Pool::Queries),
    ("phiwatch.v1.AdminService/DeleteSilence", ADMIN, Pool::Queries),
    ("phiwatch.v1.AdminService/ListSilences", READ, Pool::Queries),
    ("phiwatch.v1.AdminService/ListMembers", READ, Pool::Queries),
    ("phiwatch.peer.v2.PeerService/AskPage", Audience::Members, Pool::Members),
    ("phiwatch.peer.v2.PeerService/GetOwnSuspicion", Audience::Members, Pool::Members),
    ("phiwatch.peer.v2.PeerService/Identify", Audience::Members, Pool::Members),
    ("phiwatch.peer.v2.PeerService/ListOwnSuspicions", Audience::Members, Pool::Members),
    ("phiwatch.peer.v2.PeerService/Send", Audience::Members, Pool::Members),
    ("phiwatch.peer.v2.PeerService/WatchCrossings", Audience::Members, Pool::Members),
    ("grpc.health.v1.Health/Check", Audience::Anyone, Pool::Probes),
    ("grpc.health.v1.Health/Watch", Audience::Anyone, Pool::Probes),
    ("grpc.reflection.v1.ServerReflection/ServerReflectionInfo", Audience::Known, Pool::Watches),
    ("grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo", Audience::Known, Pool::Watches),
];

impl Method {
    /// A method that is not listed needs the admin role. All such share one name, so that callers
    /// cannot make up labels for metrics.
    pub(super) fn at(path: &str) -> Self {
        let listed = METHODS.iter().find(|(name, ..)| path.strip_prefix('/') == Some(name));
        let &(name, audience, pool) = listed.unwrap_or(&("unknown", ADMIN, Pool::Queries));
        Self { name, audience, pool }
    }
}
