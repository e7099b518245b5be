//! Listening sockets, and the loop that accepts on them.

use std::{
    io,
    net::SocketAddr,
    time::{Duration, Instant},
};

use metrics::gauge;
use nix::sys::resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use super::Quota;
use crate::server::telemetry::{CONNECTIONS, GaugeGuard, Rejection};

/// Enough for a fleet that reconnects all at once. The kernel may cap it.
const BACKLOG: u32 = 16_384;

/// The pause after a failed accept, which would otherwise fail again at once.
const ACCEPT_BACKOFF: Duration = Duration::from_millis(100);

/// The least time between two complaints in the log.
const COMPLAINT_PERIOD: Duration = Duration::from_secs(10);

/// File descriptors that clients may not take, so that scrapes, the store and actions go on.
const RESERVED_FILES: u64 = 256;

const RAISE_FILES: &str = "raise the limit on open files (ulimit -n, or LimitNOFILE in systemd)";

#[derive(Debug, thiserror::Error)]
#[error("cannot listen for {protocol} on {address}: {cause}; choose another --{protocol}-listen")]
pub(crate) struct BindError {
    protocol: &'static str,
    address: SocketAddr,
    cause: io::Error,
}

#[derive(Debug)]
pub(crate) struct Listener {
    socket: TcpListener,
    protocol: &'static str,
    pub(crate) address: SocketAddr,
}

impl Listener {
    pub(crate) fn bind(protocol: &'static str, address: SocketAddr) -> Result<Self, BindError> {
        let bind = || {
            let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
            socket.set_reuseaddr(true)?;
            socket.bind(address)?;
            let socket = socket.listen(BACKLOG)?;
            Ok(Self { address: socket.local_addr()?, socket, protocol })
        };
        bind().map_err(|cause| BindError { protocol, address, cause })
    }

    /// Serves each connection in a task of its own, until this future is dropped. Beyond `limit`
    /// of them, it closes new ones at once.
    pub(crate) async fn run<F>(
        self,
        limit: impl Fn() -> usize,
        serve: impl Fn(TcpStream, SocketAddr) -> F,
    ) where
        F: Future<Output = ()> + Send + 'static,
    {
        let open = gauge!(CONNECTIONS, "protocol" => self.protocol);
        let quota = Quota::default();
        let files = spare_files();
        let mut complained: Option<Instant> = None;
        let mut complain = |problem: &dyn std::fmt::Display, fix: &str| {
            Rejection::Connections.count();
            if complained.is_none_or(|when| when.elapsed() >= COMPLAINT_PERIOD) {
                complained = Some(Instant::now());
                tracing::warn!(protocol = self.protocol, %problem, fix, "turning connections away");
            }
        };
        loop {
            let (socket, peer) = match self.socket.accept().await {
                Ok(accepted) => accepted,
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => continue,
                Err(error) => {
                    complain(&error, RAISE_FILES);
                    tokio::time::sleep(ACCEPT_BACKOFF).await;
                    continue;
                }
            };
            let Some(permit) = quota.take(limit().min(files)) else {
                let fix = if files < limit() { RAISE_FILES } else { "raise limits.connections" };
                complain(&format_args!("{} are open", limit().min(files)), fix);
                continue;
            };
            // This fails only if the peer has gone already, as serving it will find.
            let _ = socket.set_nodelay(true);
            let counted = GaugeGuard::new(open.clone());
            let serving = Box::pin(serve(socket, peer));
            tokio::spawn(async move {
                serving.await;
                drop((counted, permit));
            });
        }
    }
}

/// Takes all the file descriptors that the system allows, and says how many may be connections.
fn spare_files() -> usize {
    let Ok((soft, hard)) = getrlimit(RLIMIT_NOFILE) else { return usize::MAX };
    let files = if setrlimit(RLIMIT_NOFILE, hard, hard).is_ok() { hard } else { soft };
    usize::try_from(files - RESERVED_FILES.min(files / 2)).unwrap_or(usize::MAX)
}
