//! A TCP proxy that misbehaves on request.

use std::net::SocketAddr;

use tokio::{
    io::copy_bidirectional,
    net::{TcpListener, TcpStream},
    sync::broadcast,
    task::JoinSet,
};
use tokio_util::task::AbortOnDropHandle;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    Hang,
    Cut,
}

pub struct Proxy {
    address: SocketAddr,
    faults: broadcast::Sender<Fault>,
    _task: AbortOnDropHandle<()>,
}

impl Proxy {
    pub async fn to(target: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let faults = broadcast::Sender::new(4);
        let sender = faults.clone();
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((socket, _)) = listener.accept().await {
                connections.spawn(forward(socket, target, sender.subscribe()));
            }
        });
        Self { address, faults, _task: AbortOnDropHandle::new(task) }
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Stops forwarding on the connections that are open, and keeps both of their sockets.
    pub fn hang(&self) {
        self.faults.send(Fault::Hang).unwrap();
    }

    /// Closes the connections that are open.
    pub fn cut(&self) {
        self.faults.send(Fault::Cut).unwrap();
    }
}

async fn forward(mut near: TcpStream, target: SocketAddr, mut faults: broadcast::Receiver<Fault>) {
    let Ok(mut far) = TcpStream::connect(target).await else { return };
    let _ = near.set_nodelay(true);
    let _ = far.set_nodelay(true);
    let fault = tokio::select! {
        _ = copy_bidirectional(&mut near, &mut far) => return,
        fault = faults.recv() => fault,
    };
    if fault == Ok(Fault::Hang) {
        std::future::pending().await
    }
}
