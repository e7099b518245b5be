//! The gRPC services, and the HTTP/2 connections that carry them.
//!
//! A call goes from `connection` through `layers` and `admission` to the service that `routes` names.

mod admin;
mod admission;
mod arrivals;
mod beat_stream;
mod caller;
mod connection;
mod executor;
mod health;
mod heartbeat;
mod layers;
mod methods;
mod peer;
mod queries;
mod rate_limit;
mod relay;
mod reply;
mod request;
mod routes;
mod suspicion;
mod watch;

pub(super) use admin::Admin;
pub(super) use admission::Admission;
pub(super) use caller::Authenticator;
pub(super) use connection::Acceptor;
pub(super) use health::Health;
pub(super) use heartbeat::Heartbeats;
pub(super) use peer::Peers;
pub(super) use queries::Queries;
pub(super) use routes::{Services, routes};
pub(super) use suspicion::Suspicions;
