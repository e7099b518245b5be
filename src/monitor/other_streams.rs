//! The streams that have lately brought a client's beats and are still open, besides the last one.
//!
//! While there is one, the end of the last stream shows nothing: the client beats on two at once, or
//! the process that it took the id from is still there, and may take it back.

use std::sync::{Arc, Weak};

use super::{Link, Moment, StreamId};

/// The most streams that the SDK keeps at once.
const MAX_STREAMS: usize = 8;

#[derive(Clone, Debug, Default)]
pub(super) struct OtherStreams(Vec<OtherStream>);

#[derive(Clone, Debug)]
struct OtherStream {
    id: StreamId,
    /// It must not keep an idle stream in use.
    link: Weak<Link>,
    /// False if its process has lost the id.
    is_holders: bool,
    /// If it has brought no beat by then, its far end may be gone with no word.
    until: Moment,
}

impl OtherStreams {
    pub(super) fn add(&mut self, id: StreamId, link: &Arc<Link>, until: Moment) {
        self.remove(id);
        if self.0.len() == MAX_STREAMS {
            self.0.remove(0);
        }
        self.0.push(OtherStream { id, link: Arc::downgrade(link), is_holders: true, until });
    }

    pub(super) fn remove(&mut self, id: StreamId) {
        self.0.retain(|stream| stream.id != id);
    }

    /// If that is the stream of a process that has lost the id, until when it is in use.
    pub(super) fn displaced(&self, id: StreamId) -> Option<Moment> {
        self.0.iter().find(|one| one.id == id && !one.is_holders).map(|stream| stream.until)
    }

    /// Takes note that another process holds the id.
    pub(super) fn displace(&mut self) {
        for stream in &mut self.0 {
            stream.is_holders = false;
        }
    }

    /// The newest of the holder's own.
    pub(super) fn spare(&self, now: Moment) -> Option<(StreamId, Arc<Link>)> {
        let mut own = self.0.iter().rev().filter(|stream| stream.is_holders);
        own.find_map(|stream| Some((stream.id, stream.open_link(now)?)))
    }

    /// By when each process that has lost the id will have beaten again, if any has its stream open.
    pub(super) fn displaced_until(&self, now: Moment) -> Option<Moment> {
        let open = self.0.iter().filter(|one| !one.is_holders && one.open_link(now).is_some());
        open.map(|stream| stream.until).max()
    }
}

impl OtherStream {
    fn open_link(&self, now: Moment) -> Option<Arc<Link>> {
        self.link.upgrade().filter(|link| link.is_open() && now < self.until)
    }
}
