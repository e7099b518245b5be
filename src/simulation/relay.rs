//! A named relay, or one member's link to another. It queues beats while it cannot pass them on.

use std::{sync::Arc, time::Duration};

use super::{
    monitor::Monitor,
    process::{Message, Sent},
};
use crate::{
    monitor::{Link, Moment, StreamId},
    server::RelayLink,
};

const LOST_AFTER: Duration = Duration::from_millis(300);

#[derive(Debug, Default)]
pub(super) struct Relay {
    /// Until these times it is not running, and its batches do not get through.
    pub(super) down_until: Duration,
    pub(super) stalled_until: Duration,
    pub(super) beats: Vec<Sent>,
    pub(super) ended: Vec<EndedStream>,
    /// The host that its stream goes to.
    pub(super) entry: Option<usize>,
    last_sent: Option<Duration>,
    uplink: Option<(Arc<Link>, Arc<RelayLink>)>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct EndedStream {
    pub(super) client: usize,
    pub(super) stream: StreamId,
    pub(super) is_broken: bool,
}

pub(super) struct Batch {
    pub(super) link: Arc<Link>,
    pub(super) named: Arc<RelayLink>,
    pub(super) unbroken_since: Moment,
    /// Whether it is the first on a stream, or after a time in which none came.
    pub(super) ends_outage: bool,
    pub(super) beats: Vec<Sent>,
    pub(super) ended: Vec<EndedStream>,
}

impl Relay {
    /// Sends all that is waiting, as far as the monitor's note of the sender.
    pub(super) fn send(&mut self, now: Duration, host: usize, monitor: &Monitor) -> Option<Batch> {
        if now < self.down_until.max(self.stalled_until) {
            return None;
        }
        let arrived = monitor.fleet.now();
        let relays = &monitor.relays;
        self.entry = Some(host);
        let (link, named) = self.uplink.get_or_insert_with(|| {
            keep_newest(&mut self.beats);
            let link = Link::open(([127, 0, 0, 2], 1).into());
            (link.clone(), relays.open(link, arrived))
        });
        let last_sent = self.last_sent.replace(now);
        Some(Batch {
            ends_outage: last_sent.is_none_or(|last| now > last + LOST_AFTER),
            link: link.clone(),
            named: named.clone(),
            unbroken_since: named.hear(arrived),
            beats: std::mem::take(&mut self.beats),
            ended: std::mem::take(&mut self.ended),
        })
    }

    pub(super) fn has_waited(&self, now: Duration, time: Duration) -> bool {
        self.last_sent.is_some_and(|last| last + time < now)
    }

    pub(super) fn disconnect(&mut self) {
        self.entry = None;
        self.last_sent = None;
        if let Some((link, _)) = self.uplink.take() {
            link.close();
        }
    }

    pub(super) fn kill(&mut self, until: Duration) {
        self.disconnect();
        *self = Self { down_until: until, ..Self::default() };
    }
}

/// A new stream begins with only the newest beat of each client, and its newest failure of each kind.
fn keep_newest(beats: &mut Vec<Sent>) {
    for sent in std::mem::take(beats) {
        let key = |one: &Sent| match one.message {
            Message::Failure { is_fatal } => (one.service.client, Some(is_fatal)),
            _ => (one.service.client, None),
        };
        beats.retain(|older| key(older) != key(&sent));
        beats.push(sent);
    }
}
