//! A process that beats for one client.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::settings::Labels;
use crate::monitor::{self, Beat, ClientId, FailureReport, InstanceId, Link, StreamId};

/// What stays the same for all processes of a client.
#[derive(Clone, Copy, Debug)]
pub(super) struct Service {
    pub(super) client: usize,
    pub(super) interval: Duration,
    is_numbered: bool,
    pub(super) has_instance_id: bool,
    pub(super) is_punctual: bool,
    pub(super) is_relayed: bool,
}

impl Service {
    pub(super) fn direct(client: usize, interval: Duration) -> Self {
        Self {
            client,
            interval,
            is_numbered: true,
            has_instance_id: true,
            is_punctual: false,
            is_relayed: false,
        }
    }

    pub(super) fn random(client: usize) -> Self {
        let is_punctual = fastrand::bool();
        let slowest = if is_punctual { 2500 } else { 1500 };
        Self {
            client,
            interval: Duration::from_millis(fastrand::choice([300, 1000, 1000, slowest]).unwrap()),
            is_numbered: is_punctual || fastrand::bool(),
            has_instance_id: is_punctual || fastrand::bool(),
            is_punctual,
            is_relayed: fastrand::u8(..3) == 0,
        }
    }
}

pub(super) fn client_id(client: usize) -> ClientId {
    ClientId::new(&format!("c{client}")).unwrap()
}

#[derive(Debug)]
pub(super) struct Process {
    pub(super) service: Service,
    pub(super) labels: Labels,
    instance: u32,
    sequence: u64,
    next_beat: Duration,
    /// Until these times it skips its beats, and beats as fast as it can.
    pub(super) stalled_until: Duration,
    pub(super) bursts_until: Duration,
    /// Until then its check fails.
    pub(super) fails_until: Duration,
    /// When it ends, without a goodbye.
    pub(super) dies: Duration,
    /// Its stream to the monitor or the relay, and whether that has carried a beat.
    stream: Option<(Arc<Link>, bool)>,
    /// The host that the stream goes to, unless that is the relay.
    pub(super) entry: usize,
    /// When it may open another.
    reconnects: Duration,
}

/// What a process says.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Message {
    Beat,
    Goodbye { back_within: Option<Duration> },
    Failure { is_fatal: bool },
}

/// A message on its way.
#[derive(Clone, Debug)]
pub(super) struct Sent {
    pub(super) service: Service,
    pub(super) time: Duration,
    pub(super) link: Arc<Link>,
    pub(super) message: Message,
    /// Whether the member that passes it on has found it held up.
    pub(super) was_held_up: bool,
    labels: Labels,
    pub(super) instance: u32,
    sequence: u64,
    pub(super) continues_stream: bool,
}

impl Process {
    pub(super) fn start(service: Service, labels: Labels, now: Duration) -> Self {
        Self {
            service,
            labels,
            instance: fastrand::u32(..),
            sequence: 0,
            next_beat: now,
            stalled_until: now,
            bursts_until: now,
            fails_until: now,
            dies: Duration::MAX,
            stream: None,
            entry: 0,
            reconnects: now,
        }
    }

    /// The beat that is due, if it has a stream or `may_connect`.
    pub(super) fn poll_beat(&mut self, now: Duration, may_connect: bool) -> Option<Sent> {
        let connects = self.stream.is_none() && may_connect && self.reconnects <= now;
        if connects {
            self.stream = Some((Link::open(([127, 0, 0, 1], 1).into()), false));
        }
        let is_due = self.next_beat <= now;
        if !is_due && !connects && self.bursts_until <= now {
            return None;
        }
        if is_due {
            self.next_beat += self.service.interval;
        }
        self.send(now, self.outcome_of_check(now))
    }

    pub(super) fn outcome_of_check(&self, now: Duration) -> Message {
        if now < self.fails_until { Message::Failure { is_fatal: false } } else { Message::Beat }
    }

    /// A beat takes its number also if it cannot be sent.
    pub(super) fn send(&mut self, now: Duration, message: Message) -> Option<Sent> {
        self.sequence += 1;
        let (link, has_spoken) = self.stream.as_mut().filter(|_| self.stalled_until <= now)?;
        let is_report = matches!(message, Message::Failure { .. });
        let continues_stream = !is_report && std::mem::replace(has_spoken, true);
        let Self { service, labels, instance, sequence, .. } = *self;
        Some(Sent {
            service,
            time: now,
            link: link.clone(),
            message,
            was_held_up: false,
            labels,
            instance,
            sequence,
            continues_stream,
        })
    }

    pub(super) fn is_connected(&self) -> bool {
        self.stream.is_some()
    }

    pub(super) fn has_stream(&self, link: &Link) -> bool {
        self.stream.as_ref().is_some_and(|(own, _)| own.id() == link.id())
    }

    /// Closes its stream, and names it. It opens no other `until` then.
    pub(super) fn disconnect(&mut self, until: Duration) -> Option<StreamId> {
        self.reconnects = until;
        let (link, _) = self.stream.take()?;
        link.close();
        Some(link.id())
    }
}

impl Sent {
    /// Tells it from the other beats of its client. A later one has a higher name.
    pub(super) fn name(&self) -> (Duration, u32, u64) {
        (self.time, self.instance, self.sequence)
    }

    /// As the monitor reads it from `link`, which is the relay's if it came that way.
    pub(super) fn to_beat<'a>(&self, link: &'a Arc<Link>, wall_time: SystemTime) -> Beat<'a> {
        let tier = if self.labels.is_batch { "batch" } else { "web" };
        let team = if self.labels.is_red { "red" } else { "blue" };
        let labels =
            [("tier", tier), ("team", team)].map(|(key, value)| (key.into(), value.into()));
        Beat {
            client: client_id(self.service.client),
            sequence: if self.service.is_numbered { self.sequence } else { 0 },
            interval: Some(self.service.interval),
            is_punctual: self.service.is_punctual,
            labels: monitor::Labels::new(labels.into()).ok(),
            instance: InstanceId::new(&self.instance.to_string())
                .ok()
                .filter(|_| self.service.has_instance_id),
            pid: None,
            goodbye: matches!(self.message, Message::Goodbye { .. }),
            back_within: match self.message {
                Message::Goodbye { back_within } => back_within,
                _ => None,
            },
            failure: match self.message {
                Message::Failure { is_fatal } => {
                    Some(FailureReport { reason: "why".into(), is_fatal })
                }
                _ => None,
            },
            link,
            stream: self.link.id(),
            continues_stream: self.continues_stream,
            grace: None,
            excused: Duration::ZERO,
            wall_time,
        }
    }
}
