//! Who speaks for a client id.
//!
//! A process is known by its instance id or, without one, by its stream. The newest process takes
//! the id at once, since it is nearly always a restart. If one that it displaced speaks again, both
//! are alive: that one is refused for as long as the holder keeps beating. So two processes never
//! share a detector and never evict each other in turn.

use std::{
    fmt,
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher},
    net::SocketAddr,
    sync::Arc,
    time::Duration,
};

use super::{Beat, ClientId, InstanceId, Link, Moment, StreamId, evidence::Evidence};

/// How many displaced instances are remembered.
const MAX_DISPLACED: usize = 16;

/// A refused process with no instance id comes back on a new stream, and then looks like a restart.
/// So after a refusal no such process takes the id for this many intervals, and at least this long.
const CONTEST_INTERVALS: u32 = 3;
const MIN_CONTEST: Duration = Duration::from_secs(3);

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
    /// What brought the holder's last beat to this monitor.
    pub(super) link: Arc<Link>,
    /// The stream that the holder sent it on, which is another if it came through a relay.
    stream: StreamId,
    has_stream_ended: bool,
    /// Most clients never have any.
    rivals: Option<Box<Rivals>>,
}

#[derive(Clone, Debug, Default)]
struct Rivals {
    /// The hashes of the instances that have lost the id, oldest first.
    displaced: Vec<u64>,
    contested_until: Moment,
}

impl Ownership {
    pub(super) fn held_by(beat: &Beat<'_>) -> Self {
        Self {
            stream: beat.stream,
            ..Self::new(beat.instance.clone(), beat.pid, beat.link.clone())
        }
    }

    pub(super) fn new(instance: Option<InstanceId>, pid: Option<u32>, link: Arc<Link>) -> Self {
        Self { instance, pid, stream: link.id(), link, has_stream_ended: false, rivals: None }
    }

    /// Whether the holder's stream is still open.
    pub(super) fn is_connected(&self) -> bool {
        self.link.is_open() && !self.has_stream_ended
    }

    /// Takes a relay's word that `stream` has ended.
    pub(super) fn end_stream(&mut self, stream: StreamId) {
        self.has_stream_ended |= stream == self.stream;
    }

    /// Gives the id to the sender of `beat`, or says why not. `holder` is what the holder's beats
    /// have shown, or `None` if it has said goodbye.
    pub(super) fn claim(
        &mut self,
        now: Moment,
        beat: &Beat<'_>,
        holder: Option<&Evidence>,
    ) -> Result<Sender, Box<Conflict>> {
        let same_stream = self.stream == beat.stream;
        let sender = match (&beat.instance, &self.instance) {
            (Some(new), Some(old)) if new == old => Sender::Same,
            (None, _) | (_, None) if same_stream => Sender::Same,
            (None, _) => Sender::Unnamed,
            (Some(_), _) => Sender::Restarted,
        };
        if sender != Sender::Same
            && self.is_rival(now, beat)
            && let Some(holder) = holder.filter(|holder| !holder.is_overdue(now))
        {
            let contest = holder.detector().expected_interval().saturating_mul(CONTEST_INTERVALS);
            self.rivals.get_or_insert_default().contested_until = now + contest.max(MIN_CONTEST);
            return Err(self.conflict(beat));
        }
        if sender == Sender::Restarted {
            self.displace_holder();
        }
        if self.instance.is_none() {
            self.instance.clone_from(&beat.instance);
        }
        if !Arc::ptr_eq(&self.link, beat.link) {
            self.link = beat.link.clone();
        }
        self.stream = beat.stream;
        self.has_stream_ended = false;
        self.pid = beat.pid.or(self.pid);
        Ok(sender)
    }

    /// Whether another process's beat shows that it runs beside the holder, not after it.
    fn is_rival(&self, now: Moment, beat: &Beat<'_>) -> bool {
        let rivals = self.rivals.as_deref();
        let is_known_rival = rivals.is_some_and(|rivals| match &beat.instance {
            Some(instance) => rivals.displaced.contains(&hash(instance)),
            None => now < rivals.contested_until && self.is_connected(),
        });
        if self.is_connected() {
            is_known_rival || (beat.continues_stream && beat.stream != self.stream)
        } else {
            // A process with a lasting stream may take its id back from a passing caller.
            is_known_rival && !beat.continues_stream
        }
    }

    fn displace_holder(&mut self) {
        self.pid = None;
        let Some(instance) = self.instance.take() else { return };
        let displaced = &mut self.rivals.get_or_insert_default().displaced;
        if displaced.len() == MAX_DISPLACED {
            displaced.remove(0);
        }
        displaced.push(hash(&instance));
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

fn hash(instance: &InstanceId) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(instance.as_str())
}
