//! Named relays: their streams, and when each was last heard.

use std::{
    collections::{BTreeMap, HashSet},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::{
    limits::RELAY_PERIOD,
    monitor::{ClientId, Link, Moment, Now},
    store::{Document, Edits, Store, StoreError},
};

/// After three batches that did not come, the grace begins. It does no harm if the relay is only
/// late, and it must come before the first level of any client.
const LOST_AFTER: Duration = RELAY_PERIOD.saturating_mul(3);

/// A relay that is back within this long is no event.
const EVENT_AFTER: Duration = Duration::from_secs(3);

/// An event for a relay that never comes back ends after this long.
const EVENT_LIFE: Duration = Duration::from_secs(3600);

/// The list of a relay's clients is begun anew at this length, which drops those that are gone.
const MAX_CARRIED: usize = 2_000_000;

#[derive(Debug, thiserror::Error)]
#[error("the monitor has all the {0} named relays that it may: raise limits.relays")]
pub(crate) struct TooManyRelays(usize);

/// One stream of a relay's.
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
    /// In a cluster, the clients that it has carried. Their observers cannot see this link.
    pub(super) carried: Mutex<HashSet<ClientId>>,
}

impl RelayLink {
    /// Takes note of a batch, and says since when they have come without a break.
    pub(crate) fn hear(&self, now: Now) -> Moment {
        self.heard.store(now.counted.as_micros(), Relaxed);
        self.is_lost.store(false, Relaxed);
        let before = Moment::from_micros(self.really_heard.swap(now.real.as_micros(), Relaxed));
        if now.real.since(before) > LOST_AFTER {
            self.unbroken_since.store(now.real.as_micros(), Relaxed);
        }
        Moment::from_micros(self.unbroken_since.load(Relaxed))
    }

    pub(crate) fn carry(&self, clients: Vec<ClientId>) {
        let mut carried = self.carried.lock();
        if carried.len() > MAX_CARRIED {
            carried.clear();
        }
        carried.extend(clients);
    }
}

/// A link that has closed or gone quiet.
#[derive(Debug)]
pub(crate) struct LostLink {
    pub(super) relay: Arc<RelayLink>,
    pub(super) heard: Moment,
}

/// What has become of a relay, as far as its fleet event goes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum RelayChange {
    Lost,
    Back,
    Left,
    WrittenOff,
}

#[derive(Clone, Copy, Debug)]
enum RelayState {
    /// It is lost unless it is heard by then.
    Present {
        due: Moment,
    },
    /// The same, for one that has not been heard since the monitor started.
    Awaited {
        due: Moment,
    },
    Lost {
        since: SystemTime,
    },
}

/// Stored, so that a relay which dies about when the monitor restarts is still missed.
#[derive(Serialize, Deserialize)]
struct StoredRelay {
    name: ClientId,
    /// Whether it has had its time to reconnect after a restart, and has not been heard since.
    had_grace: bool,
}

impl Document for StoredRelay {
    const KIND: &str = "relay";
}

#[derive(Debug)]
pub(crate) struct Relays {
    /// `None` in a cluster, where a relay moves on to another member while this one is away.
    store: Option<Arc<Store>>,
    links: Mutex<Vec<Arc<RelayLink>>>,
    names: Mutex<Names>,
}

#[derive(Debug, Default)]
struct Names {
    states: BTreeMap<ClientId, RelayState>,
    /// Those that are yet to be polled.
    changes: Vec<(ClientId, RelayChange)>,
}

impl Relays {
    pub(crate) fn new(store: Option<Arc<Store>>) -> Self {
        Self { store, links: Mutex::default(), names: Mutex::default() }
    }

    /// Takes back the relays that were stored, which get `grace` to reconnect, and those that are
    /// `lost` since some time. It blocks.
    pub(super) fn load(
        &self,
        now: Moment,
        grace: Duration,
        lost: impl Iterator<Item = (ClientId, SystemTime)>,
    ) -> Result<(), StoreError> {
        let stored = self.store.as_ref().map(|store| store.documents()).transpose()?;
        let mut names = self.names.lock();
        for StoredRelay { name, had_grace } in stored.unwrap_or_default() {
            let due = now + if had_grace { EVENT_AFTER } else { grace.max(EVENT_AFTER) };
            self.save(&name, Some(true));
            names.states.insert(name, RelayState::Awaited { due });
        }
        names.states.extend(lost.map(|(name, since)| (name, RelayState::Lost { since })));
        Ok(())
    }

    pub(crate) fn open(&self, link: Arc<Link>, now: Now) -> Arc<RelayLink> {
        let relay = Arc::new(RelayLink {
            link,
            heard: now.counted.as_micros().into(),
            really_heard: now.real.as_micros().into(),
            unbroken_since: now.real.as_micros().into(),
            is_lost: false.into(),
            carried: Mutex::default(),
        });
        self.links.lock().push(relay.clone());
        relay
    }

    /// Takes note of a batch from `name`, unless that would make more than `limit` names.
    pub(crate) fn hear(
        &self,
        name: &ClientId,
        now: Moment,
        limit: usize,
    ) -> Result<(), TooManyRelays> {
        let mut names = self.names.lock();
        if names.states.len() >= limit && !names.states.contains_key(name) {
            return Err(TooManyRelays(limit));
        }
        match names.states.insert(name.clone(), RelayState::Present { due: now + EVENT_AFTER }) {
            Some(RelayState::Present { .. }) => return Ok(()),
            Some(RelayState::Lost { .. }) => names.changes.push((name.clone(), RelayChange::Back)),
            Some(RelayState::Awaited { .. }) | None => {}
        }
        self.save(name, Some(false));
        Ok(())
    }

    pub(crate) fn depart(&self, name: &ClientId) {
        let mut names = self.names.lock();
        let Some(state) = names.states.remove(name) else { return };
        if matches!(state, RelayState::Lost { .. }) {
            names.changes.push((name.clone(), RelayChange::Left));
        }
        self.save(name, None);
    }

    /// The links that have closed or gone quiet since the last call.
    pub(super) fn poll_lost_links(&self, now: Moment) -> Vec<LostLink> {
        let mut links = self.links.lock();
        let mut lost = Vec::new();
        for relay in std::mem::take(&mut *links) {
            let heard = Moment::from_micros(relay.heard.load(Relaxed));
            let is_open = relay.link.is_open();
            if (now.since(heard) > LOST_AFTER || !is_open) && !relay.is_lost.swap(true, Relaxed) {
                lost.push(LostLink { relay: relay.clone(), heard });
            }
            if is_open {
                links.push(relay);
            }
        }
        lost
    }

    /// What has become of the relays since the last call, oldest first.
    pub(super) fn poll_changes(
        &self,
        now: Moment,
        wall: SystemTime,
    ) -> Vec<(ClientId, RelayChange)> {
        let mut names = self.names.lock();
        let mut changes = std::mem::take(&mut names.changes);
        for (name, state) in &mut names.states {
            match *state {
                RelayState::Present { due } | RelayState::Awaited { due } if due < now => {
                    *state = RelayState::Lost { since: wall };
                    changes.push((name.clone(), RelayChange::Lost));
                }
                _ => {}
            }
        }
        let is_old = |state: &RelayState| matches!(state, RelayState::Lost { since } if *since + EVENT_LIFE < wall);
        for (name, _) in names.states.extract_if(.., |_, state| is_old(state)) {
            self.save(&name, None);
            changes.push((name, RelayChange::WrittenOff));
        }
        changes
    }

    /// With no `had_grace`, the relay is removed.
    fn save(&self, name: &ClientId, had_grace: Option<bool>) {
        let Some(store) = &self.store else { return };
        let key = name.as_str().to_owned();
        let mut edits = Edits::default();
        match had_grace {
            Some(had_grace) => edits.put(key, &StoredRelay { name: name.clone(), had_grace }),
            None => edits.remove::<StoredRelay>(key),
        }
        store.write(edits);
    }
}
