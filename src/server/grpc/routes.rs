//! Which service answers which method.

use std::sync::Arc;

use axum::{
    Router,
    middleware::{from_fn, from_fn_with_state},
};
use tonic::service::Routes;
use tonic_health::pb::health_server::HealthServer;
use tonic_reflection::server::{Builder, Error};

use super::{
    admin::Admin, admission::Admission, health::Health, heartbeat::Heartbeats, layers,
    methods::SERVICES, peer::Peers, suspicion::Suspicions,
};
use crate::api::{
    self, admin_service_server::AdminServiceServer,
    heartbeat_service_server::HeartbeatServiceServer, peer::peer_service_server::PeerServiceServer,
    suspicion_service_server::SuspicionServiceServer,
};

/// The largest message: a batch for Relay, and any other.
const MAX_BATCH_BYTES: usize = 4 << 20;
const MAX_MESSAGE_BYTES: usize = 64 << 10;

pub(crate) struct Services {
    pub(crate) heartbeats: Heartbeats,
    pub(crate) suspicions: Suspicions,
    pub(crate) admin: Admin,
    pub(crate) health: Health,
    /// Only in a cluster.
    pub(crate) peers: Option<Peers>,
}

pub(crate) fn routes(services: Services, admission: Admission) -> Result<Router, Error> {
    let Services { heartbeats, suspicions, admin, health, peers } = services;
    let reflection = || {
        SERVICES
            .into_iter()
            .fold(Builder::configure(), Builder::with_service_name)
            .register_encoded_file_descriptor_set(api::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let heartbeats = HeartbeatServiceServer::new(heartbeats);
    let suspicions = SuspicionServiceServer::new(suspicions);
    let mut routes = Routes::new(heartbeats.clone().max_decoding_message_size(MAX_MESSAGE_BYTES))
        .add_service(suspicions.max_decoding_message_size(MAX_MESSAGE_BYTES))
        .add_service(AdminServiceServer::new(admin).max_decoding_message_size(MAX_MESSAGE_BYTES))
        .add_service(HealthServer::new(health).max_decoding_message_size(MAX_MESSAGE_BYTES))
        .add_service(reflection().build_v1()?.max_decoding_message_size(MAX_MESSAGE_BYTES))
        .add_service(reflection().build_v1alpha()?.max_decoding_message_size(MAX_MESSAGE_BYTES));
    if let Some(peers) = peers.map(PeerServiceServer::new) {
        routes = routes.add_service(peers.max_decoding_message_size(4 * MAX_BATCH_BYTES));
    }
    let batches = heartbeats.max_decoding_message_size(MAX_BATCH_BYTES);
    Ok(routes
        .into_axum_router()
        .route_service("/phiwatch.v1.HeartbeatService/Relay", batches)
        .layer(from_fn_with_state(Arc::new(admission), Admission::layer))
        .layer(from_fn(layers::measure))
        .layer(from_fn(layers::trace))
        .with_state(()))
}
