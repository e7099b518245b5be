//! Who speaks for a client id.
//!
//! A process is known by its instance id or, without one, by its stream. The newest process takes
//! the id at once, since it is nearly always a restart. If one that it displaced speaks again, both
//! are alive: that one is refused for as long as the holder keeps beating. So two processes never
//! share a detector and never evict each other in turn.
//!
//! A displaced process that is still there is on *standby*. Until it has had time to take the id back,
//! the holder's end, with a goodbye or without, is not the client's.

use std::{
    fmt,
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher},
    net::SocketAddr,
    sync::Arc,
    time::Duration,
};

use super::{
    Beat, ClientId, InstanceId, Link, Moment, StreamId, clues, other_streams::OtherStreams,
};

/// How many displaced instances are remembered.
const MAX_DISPLACED: usize = 16;

/// A refused process with no instance id comes back on a new stream, and then looks like a restart.
/// So after a refusal no such process takes the id for this many intervals, and at least this long.
const CONTEST_INTERVALS: u32 = 3;
const MIN_CONTEST: Duration = Duration::from_secs(3);

/// A stream that is in use brings a beat within an interval and a half, plus this long.
const STREAM_MARGIN: Duration = Duration::from_secs(1);

/// A process that has been refused is back within this long.
const RETRY_TIME: Duration = Duration::from_millis(2500);

/// How a beat's sender relates to the process that sent the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sender {
    Same,
    /// On a new stream, with no instance id to tell a reconnect from a restart.
    Unnamed,
    Restarted,
    /// It has lost the id, and takes it back.
    Returned,
}

impl Sender {
    pub(super) fn is_another_instance(self) -> bool {
        matches!(self, Self::Restarted | Self::Returned)
    }
}

/// How firmly the holder has the id.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Tenure {
    #[default]
    Beating,
    /// It has taken the id with a failure, and has yet to beat.
    Starting,
    /// It has said goodbye, and left the id to a process on standby.
    Over,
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
    pub(super) tenure: Tenure,
    /// Most clients never have any.
    rivals: Option<Box<Rivals>>,
}

#[derive(Clone, Debug, Default)]
struct Rivals {
    /// The hashes of the instances that have lost the id, oldest first.
    displaced: Vec<u64>,
    contested_until: Moment,
    /// By then a process that has been refused, or has lost its stream, will have tried again.
    redials_by: Moment,
    streams: OtherStreams,
}

impl Ownership {
    pub(super) fn held_by(beat: &Beat<'_>) -> Self {
        Self {
            stream: beat.stream,
            has_stream_ended: beat.failure.is_some(),
            ..Self::new(beat.instance.clone(), beat.pid, beat.link.clone())
        }
    }

    pub(super) fn new(instance: Option<InstanceId>, pid: Option<u32>, link: Arc<Link>) -> Self {
        Self {
            instance,
            pid,
            stream: link.id(),
            link,
            has_stream_ended: false,
            tenure: Tenure::Beating,
            rivals: None,
        }
    }

    /// Whether the holder's stream is still open.
    pub(super) fn is_connected(&self) -> bool {
        self.link.is_open() && !self.has_stream_ended
    }

    /// Takes word that `stream` has ended, and says whether it was the holder's last. It `is_broken`
    /// unless a monitor or a relay has ended it.
    pub(super) fn end_stream(&mut self, now: Moment, stream: StreamId, is_broken: bool) -> bool {
        let mut spare = None;
        if let Some(rivals) = &mut self.rivals {
            if let Some(until) = rivals.streams.displaced(stream).filter(|&until| now < until) {
                let at_least = if is_broken { now } else { until };
                rivals.redials_by = rivals.redials_by.max(at_least).max(now + clues::REDIAL_TIME);
            }
            rivals.streams.remove(stream);
            spare = rivals.streams.spare(now);
        }
        if stream != self.stream || self.has_stream_ended {
            return false;
        }
        match spare {
            Some((stream, link)) => self.move_to(stream, &link),
            None => self.has_stream_ended = true,
        }
        self.has_stream_ended
    }

    /// How long another process that is still there may take to claim the id. Until then, the end of
    /// the holder need not be the end of the client.
    pub(super) fn standby_time(&self, now: Moment) -> Duration {
        let Some(rivals) = &self.rivals else { return Duration::ZERO };
        rivals.streams.displaced_until(now).unwrap_or_default().max(rivals.redials_by).since(now)
    }

    /// Takes note that a process that has lost the id is leaving, and so will not claim it.
    pub(super) fn dismiss_rival(&mut self, beat: &Beat<'_>) {
        if let Some(rivals) = &mut self.rivals {
            rivals.redials_by = Moment::default();
            rivals.streams.remove(beat.stream);
        }
    }

    /// Takes the holder's goodbye while another process is on standby.
    pub(super) fn vacate(&mut self) {
        self.tenure = Tenure::Over;
        self.has_stream_ended = true;
    }

    /// Whether the sender of `beat` has held the id, and does not now.
    pub(super) fn has_displaced(&self, beat: &Beat<'_>) -> bool {
        let other = beat.instance.as_ref().filter(|_| beat.instance != self.instance);
        let rivals = self.rivals.as_ref().zip(other);
        rivals.is_some_and(|(rivals, instance)| rivals.displaced.contains(&hash(instance)))
    }

    /// Takes note of the stream of a beat that a later one has overtaken, if it is the holder's.
    pub(super) fn note_spare(&mut self, now: Moment, beat: &Beat<'_>, interval: Duration) {
        if beat.is_punctual && beat.instance == self.instance && beat.stream != self.stream {
            let streams = &mut self.rivals.get_or_insert_default().streams;
            streams.add(beat.stream, beat.link, in_use_until(now, interval));
        }
    }

    /// Takes word that the id has gone to an `instance` whose beats have not come here.
    pub(super) fn hand_over(&mut self, instance: InstanceId, pid: Option<u32>) {
        self.displace_holder();
        self.instance = Some(instance);
        self.pid = pid;
        self.tenure = Tenure::Beating;
    }

    /// Like [`Self::claim`], for a failure. That comes by no stream of beats.
    pub(super) fn claim_by_report(
        &mut self,
        now: Moment,
        beat: &Beat<'_>,
        holder: Option<Duration>,
    ) -> Result<Sender, Box<Conflict>> {
        if beat.instance.is_none() || beat.instance == self.instance {
            return Ok(Sender::Same);
        }
        let sender = self.claim(now, beat, holder)?;
        self.has_stream_ended = true;
        self.tenure = Tenure::Starting;
        Ok(sender)
    }

    /// Gives the id to the sender of `beat`, or says why not. `holder` is the holder's interval, or
    /// `None` if it is no longer taken to be there.
    pub(super) fn claim(
        &mut self,
        now: Moment,
        beat: &Beat<'_>,
        holder: Option<Duration>,
    ) -> Result<Sender, Box<Conflict>> {
        let same_stream = self.stream == beat.stream;
        let sender = match (&beat.instance, &self.instance) {
            (Some(new), Some(old)) if new == old => Sender::Same,
            (None, _) | (_, None) if same_stream => Sender::Same,
            (None, _) => Sender::Unnamed,
            _ if beat.continues_stream || self.has_displaced(beat) => Sender::Returned,
            _ => Sender::Restarted,
        };
        if sender != Sender::Same
            && self.is_rival(now, beat)
            && let Some(interval) = holder
        {
            let contest = interval.saturating_mul(CONTEST_INTERVALS);
            let rivals = self.rivals.get_or_insert_default();
            rivals.contested_until = now + contest.max(MIN_CONTEST);
            rivals.redials_by = now + RETRY_TIME;
            return Err(self.conflict(beat));
        }
        if !same_stream
            && (beat.is_punctual || sender.is_another_instance())
            && let Some(interval) = holder.filter(|_| self.is_connected())
        {
            let streams = &mut self.rivals.get_or_insert_default().streams;
            streams.add(self.stream, &self.link, in_use_until(now, interval));
        }
        if sender == Sender::Returned {
            self.dismiss_rival(beat);
        }
        if sender.is_another_instance() {
            self.displace_holder();
        }
        if self.instance.is_none() {
            self.instance.clone_from(&beat.instance);
        }
        self.move_to(beat.stream, beat.link);
        self.pid = beat.pid.or(self.pid);
        // A goodbye may come twice.
        if sender != Sender::Same || !beat.goodbye {
            self.tenure = Tenure::Beating;
        }
        Ok(sender)
    }

    fn move_to(&mut self, stream: StreamId, link: &Arc<Link>) {
        if !Arc::ptr_eq(&self.link, link) {
            self.link = link.clone();
        }
        if let Some(rivals) = &mut self.rivals {
            rivals.streams.remove(stream);
        }
        self.stream = stream;
        self.has_stream_ended = false;
    }

    /// Whether another process's beat shows that it runs beside the holder, not after it.
    fn is_rival(&self, now: Moment, beat: &Beat<'_>) -> bool {
        let is_contested = self.rivals.as_ref().is_some_and(|rivals| now < rivals.contested_until);
        let is_known_rival = match beat.instance {
            Some(_) => self.has_displaced(beat),
            None => is_contested && self.is_connected(),
        };
        if self.is_connected() {
            is_known_rival || (beat.continues_stream && beat.stream != self.stream)
        } else {
            // A process with a lasting stream may take its id back from a passing caller.
            is_known_rival && !beat.continues_stream
        }
    }

    fn displace_holder(&mut self) {
        self.pid = None;
        if let Some(rivals) = &mut self.rivals {
            rivals.streams.displace();
        }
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

fn in_use_until(now: Moment, interval: Duration) -> Moment {
    now + interval + interval / 2 + STREAM_MARGIN
}

fn hash(instance: &InstanceId) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(instance.as_str())
}
