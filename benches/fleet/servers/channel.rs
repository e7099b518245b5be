//! A gRPC connection to a server on loopback.

use std::net::SocketAddr;

use tonic::transport::{Channel, Endpoint};

pub(super) async fn connect(address: SocketAddr) -> anyhow::Result<Channel> {
    Ok(Endpoint::from_shared(format!("http://{address}"))?.connect().await?)
}
