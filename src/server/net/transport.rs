//! From an accepted socket to a stream of bytes and who is at its other end, through
//! TLS if that is on.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use tokio::{net::TcpStream, time::timeout};
use tokio_rustls::{
    LazyConfigAcceptor,
    rustls::{ServerConfig, server::Acceptor},
    server::TlsStream,
};
use tokio_util::either::Either;
use x509_parser::{extensions::GeneralName, parse_x509_certificate};

use crate::{cluster::SERVER_NAME, server::telemetry::Rejection};

/// The first byte of every TLS connection, and of no HTTP one.
const TLS_HANDSHAKE: u8 = 0x16;

/// Boxed, so that a plain connection does not carry room for TLS.
pub(crate) type Transport = Either<TcpStream, Box<TlsStream<TcpStream>>>;

/// The other end of a connection.
#[derive(Clone, Debug)]
pub(crate) struct ConnectionInfo {
    pub(crate) address: SocketAddr,
    pub(crate) identity: TlsIdentity,
}

/// What a connection itself shows of its other end.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum TlsIdentity {
    None,
    /// It is plain text though TLS is on. That will do for the probes, which often have no TLS.
    Unencrypted,
    /// The names in a verified certificate.
    Certificate(Arc<[String]>),
    /// It has the cluster's key.
    Member,
}

/// The TLS that a listener offers, if any: to clients, and to the members of its cluster.
#[derive(Default)]
pub(crate) struct TlsOffer {
    pub(crate) clients: Option<Arc<ServerConfig>>,
    pub(crate) members: Option<Arc<ServerConfig>>,
}

/// `None` if the handshake fails, or takes longer than `limit`.
pub(crate) async fn establish(
    socket: TcpStream,
    address: SocketAddr,
    offer: TlsOffer,
    limit: Duration,
) -> Option<(Transport, ConnectionInfo)> {
    let outcome = Box::pin(timeout(limit, handshake(socket, offer))).await;
    match outcome.unwrap_or_else(|elapsed| Err(elapsed.into())) {
        Ok((transport, identity)) => Some((transport, ConnectionInfo { address, identity })),
        Err(error) => {
            Rejection::Handshake.count();
            tracing::debug!(peer = %address, %error, "handshake failed");
            None
        }
    }
}

async fn handshake(socket: TcpStream, offer: TlsOffer) -> io::Result<(Transport, TlsIdentity)> {
    let mut first = [0];
    if offer.clients.is_some() || offer.members.is_some() {
        socket.peek(&mut first).await?;
    }
    if first != [TLS_HANDSHAKE] {
        let identity =
            if offer.clients.is_some() { TlsIdentity::Unencrypted } else { TlsIdentity::None };
        return Ok((Either::Left(socket), identity));
    }
    let hello = LazyConfigAcceptor::new(Acceptor::default(), socket).await?;
    let is_member = hello.client_hello().server_name() == Some(SERVER_NAME);
    let tls = if is_member { offer.members } else { offer.clients };
    let stream = hello.into_stream(tls.ok_or(io::Error::other("no such TLS is offered"))?).await?;
    let identity = match stream.get_ref().1.peer_certificates().and_then(<[_]>::first) {
        Some(_) if is_member => TlsIdentity::Member,
        certificate => certificate
            .and_then(|der| names(der))
            .map_or(TlsIdentity::None, TlsIdentity::Certificate),
    };
    Ok((Either::Right(Box::new(stream)), identity))
}

/// A certificate's common names, and its DNS, URI and email alternative names.
fn names(der: &[u8]) -> Option<Arc<[String]>> {
    let (_, certificate) = parse_x509_certificate(der).ok()?;
    let common = certificate.subject().iter_common_name().filter_map(|name| name.as_str().ok());
    let extension = certificate.subject_alternative_name().ok()?;
    let alternative = extension.iter().flat_map(|names| &names.value.general_names);
    let alternative = alternative.filter_map(|name| match name {
        GeneralName::DNSName(name) | GeneralName::URI(name) | GeneralName::RFC822Name(name) => {
            Some(*name)
        }
        _ => None,
    });
    Some(common.chain(alternative).map(str::to_owned).collect())
}
