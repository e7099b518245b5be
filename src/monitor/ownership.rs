//! Who speaks for a client id.
//!
//! A process is known by its instance id or, without one, by its stream. The newest process takes
//! the id at once, since it is nearly always a restart. If the one that it displaced speaks again,
//! both are alive: that one is refused, as is any other, for as long as the holder keeps beating.
//! So two processes never share a detector and never evict each other in turn.

use std::{fmt, net::SocketAddr, sync::Arc};

use super::{Beat, ClientId, InstanceId, Link};

/// How a beat's sender relates to the process that sent the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sender {
    Same,
    /// On a new stream, with no instance id to tell a reconnect from a restart.
    Unnamed,
    Restarted,
}

/// Two live processes use one id. The beat was refused, and the client's state is as it was.
#[derive(Debug, thiserror::Error)]
#[error(
    "client_id {client:?} is in use by {holder}, so {rival} is refused until that one stops: \
     give each process its own id"
)]
pub(crate) struct Conflict {
    client: ClientId,
    holder: Process,
    rival: Process,
}

#[derive(Debug)]
struct Process {
    instance: Option<InstanceId>,
    pid: Option<u32>,
    peer: Option<SocketAddr>,
}

impl fmt::Display for Process {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.instance {
            Some(instance) => write!(f, "instance {:?}", instance.as_str())?,
            None => f.write_str("the process")?,
        }
        if let Some(pid) = self.pid {
            write!(f, " (pid {pid})")?;
        }
        if let Some(peer) = self.peer {
            write!(f, " at {peer}")?;
        }
        Ok(())
    }
}

#[derive(Clone, Debug)]
pub(super) struct Ownership {
    pub(super) instance: Option<InstanceId>,
    pub(super) pid: Option<u32>,
    pub(super) link: Arc<Link>,
    displaced: Option<InstanceId>,
    contested: bool,
}

impl Ownership {
    pub(super) fn held_by(instance: Option<InstanceId>, pid: Option<u32>, link: Arc<Link>) -> Self {
        Self { instance, pid, link, displaced: None, contested: false }
    }

    /// Gives the id to the sender of `beat`, or says why not.
    pub(super) fn claim(
        &mut self,
        beat: &Beat<'_>,
        holder_is_beating: impl FnOnce() -> bool,
    ) -> Result<Sender, Box<Conflict>> {
        let same_link = Arc::ptr_eq(&self.link, beat.link);
        let sender = match (&beat.instance, &self.instance) {
            (Some(new), Some(old)) if new == old => Sender::Same,
            (None, _) | (_, None) if same_link => Sender::Same,
            (None, _) => Sender::Unnamed,
            (Some(_), _) => Sender::Restarted,
        };
        if sender != Sender::Same {
            self.contested = self.is_rival(beat, same_link) && holder_is_beating();
            if self.contested {
                return Err(self.conflict(beat));
            }
        }
        if sender == Sender::Restarted {
            self.displaced = self.instance.take();
            self.pid = None;
        }
        if self.instance.is_none() {
            self.instance.clone_from(&beat.instance);
        }
        if !same_link {
            self.link = beat.link.clone();
        }
        self.pid = beat.pid.or(self.pid);
        Ok(sender)
    }

    /// Whether another process's beat shows that it runs beside the holder, not after it.
    fn is_rival(&self, beat: &Beat<'_>, same_link: bool) -> bool {
        let was_displaced = beat.instance.is_some() && beat.instance == self.displaced;
        if self.link.is_open() {
            self.contested || was_displaced || (beat.continues_stream && !same_link)
        } else {
            // A process with a lasting stream may take its id back from a passing caller.
            was_displaced && !beat.continues_stream
        }
    }

    fn conflict(&self, beat: &Beat<'_>) -> Box<Conflict> {
        let process = |instance: &Option<InstanceId>, pid, link: &Link| Process {
            instance: instance.clone(),
            pid,
            peer: link.peer(),
        };
        Box::new(Conflict {
            client: beat.client.clone(),
            holder: process(&self.instance, self.pid, &self.link),
            rival: process(&beat.instance, beat.pid, beat.link),
        })
    }
}
