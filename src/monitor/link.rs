//! The stream that brought a client's last beat.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

/// Tells one stream of beats from another, also after a relay has passed its beats on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct StreamId(pub(crate) u64);

/// A stream of beats. Each client holds on to the one that brought its last beat, so a stream
/// closes in O(1) however many clients it carried.
#[derive(Debug)]
pub(crate) struct Link {
    id: StreamId,
    peer: Option<SocketAddr>,
    open: AtomicBool,
}

impl Link {
    pub(crate) fn open(peer: SocketAddr) -> Arc<Self> {
        Arc::new(Self { id: StreamId(fastrand::u64(1..)), peer: Some(peer), open: true.into() })
    }

    /// Stands in for a stream that this process never had.
    pub(crate) fn closed(peer: Option<SocketAddr>) -> Arc<Self> {
        Arc::new(Self { id: StreamId(0), peer, open: false.into() })
    }

    pub(crate) fn id(&self) -> StreamId {
        self.id
    }

    pub(crate) fn close(&self) {
        self.open.store(false, Ordering::Relaxed);
    }

    pub(crate) fn is_open(&self) -> bool {
        self.open.load(Ordering::Relaxed)
    }

    pub(crate) fn peer(&self) -> Option<SocketAddr> {
        self.peer
    }

    /// Whether, for the stream that holds this handle, some client's last beat came by it.
    pub(crate) fn is_in_use(self: &Arc<Self>) -> bool {
        Arc::strong_count(self) > 1
    }
}
