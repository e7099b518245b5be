//! The floor: tonic as it comes, answering each beat and keeping nothing.

use std::{convert::Infallible, env, net::SocketAddr};

use futures_util::TryStreamExt;
use phiwatch::api::{BeatRequest, BeatResponse};
use tempfile::TempDir;
use tokio::net::{TcpSocket, TcpStream};
use tonic::{
    Request, Response, Status, Streaming,
    body::Body,
    server::Grpc,
    transport::{Server, server::TcpIncoming},
};
use tonic_prost::ProstCodec;
use tower::service_fn;

use super::rival::Rival;
use crate::process::{Process, ResourceLimits, free_address};

/// Runs this program again, to [`serve`].
pub async fn start() -> anyhow::Result<Rival> {
    let address = free_address();
    let folder = TempDir::new()?;
    let mut command = ResourceLimits::default().command(env::current_exe()?);
    command.arg(format!("--serve-echo={address}"));
    let mut process = Process::spawn("the echo", &mut command, folder.path())?;
    process.until(async || TcpStream::connect(address).await.is_ok()).await?;
    Ok(Rival { idle_memory: process.resident()?, process, address, _folder: folder })
}

/// The generated server would bring phiwatch's tuned codec, so this spells out the stock one.
#[tokio::main]
pub async fn serve(address: SocketAddr) -> anyhow::Result<()> {
    let beat = service_fn(async |request: Request<Streaming<BeatRequest>>| {
        Ok::<_, Status>(Response::new(request.into_inner().map_ok(answer)))
    });
    let service = service_fn(move |request: http::Request<Body>| async move {
        Ok::<_, Infallible>(Grpc::new(ProstCodec::default()).streaming(beat, request).await)
    });
    // The usual backlog of 128 would overflow as the clients join.
    let socket = TcpSocket::new_v4()?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    let incoming = TcpIncoming::from(socket.listen(4096)?).with_nodelay(Some(true));
    Ok(Server::builder().serve_with_incoming(service, incoming).await?)
}

fn answer(beat: BeatRequest) -> BeatResponse {
    BeatResponse { sequence: beat.sequence, level: "healthy".into(), ..Default::default() }
}
