//! One stream from a named relay or another member, and when it breaks and comes back.

use std::{
    collections::BTreeSet,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use parking_lot::Mutex;

use crate::{
    limits::RELAY_PERIOD,
    monitor::{ClientId, Link, Moment, Now},
};

/// After three batches that did not come, the grace begins. It does no harm if the relay is only
/// late, and it must come before the first level of any client.
const LOST_AFTER: Duration = RELAY_PERIOD.saturating_mul(3);

/// Once a link is back, its clients have as long as it was away, and this long, to beat.
const CATCHING_UP: Duration = Duration::from_secs(2);

/// The list of a relay's clients is begun anew at this length, which drops those that are gone.
const MAX_CARRIED: usize = 2_000_000;

#[derive(Debug)]
pub(crate) struct RelayLink {
    pub(super) link: Arc<Link>,
    /// When its last batch came, in counted time and in real time.
    heard: AtomicU64,
    really_heard: AtomicU64,
    /// In real time, since when its batches have come without a break.
    unbroken_since: AtomicU64,
    /// Whether its clients have had their grace since it was last heard.
    is_lost: AtomicBool,
    /// Its breaks whose graces are yet to be ended: when that is due, and how long each was.
    breaks: Mutex<Vec<(Moment, Duration)>>,
    /// In a cluster, the clients that it has carried. Their observers cannot see this link.
    pub(super) carried: Mutex<BTreeSet<ClientId>>,
}

impl RelayLink {
    pub(super) fn new(link: Arc<Link>, now: Now) -> Self {
        Self {
            link,
            heard: now.counted.as_micros().into(),
            really_heard: now.real.as_micros().into(),
            unbroken_since: now.real.as_micros().into(),
            is_lost: false.into(),
            breaks: Mutex::default(),
            carried: Mutex::default(),
        }
    }

    /// Takes note of a batch, and says since when they have come without a break.
    pub(crate) fn hear(&self, now: Now) -> Moment {
        self.heard.store(now.counted.as_micros(), Relaxed);
        self.is_lost.store(false, Relaxed);
        let before = Moment::from_micros(self.really_heard.swap(now.real.as_micros(), Relaxed));
        let outage = now.real.since(before);
        if outage > LOST_AFTER {
            self.breaks.lock().push((now.counted + outage + CATCHING_UP, outage));
            self.unbroken_since.store(now.real.as_micros(), Relaxed);
        }
        Moment::from_micros(self.unbroken_since.load(Relaxed))
    }

    pub(super) fn poll(&self, now: Moment, is_open: bool) -> Option<LinkChange> {
        let heard = Moment::from_micros(self.heard.load(Relaxed));
        if now.since(heard) > LOST_AFTER || !is_open {
            return (!self.is_lost.swap(true, Relaxed)).then_some(LinkChange::Lost { heard });
        }
        let mut breaks = self.breaks.lock();
        let outage = breaks.iter().map(|&(_, outage)| outage).max()?;
        let is_due = breaks.extract_if(.., |(due, _)| *due <= now).count() > 0;
        is_due.then_some(LinkChange::Back { outage })
    }

    pub(crate) fn carry(&self, clients: Vec<ClientId>) {
        let mut carried = self.carried.lock();
        if carried.len() > MAX_CARRIED {
            carried.clear();
        }
        carried.extend(clients);
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum LinkChange {
    /// It has closed or gone quiet.
    Lost { heard: Moment },
    /// It went on after a break, and so has lost no beat. Its clients have had time to show that.
    Back { outage: Duration },
}
