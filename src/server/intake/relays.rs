//! Named relays: their streams, and when each was last heard.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::relay_link::{LinkChange, RelayLink};
use crate::{
    cluster::Node,
    monitor::{ClientId, Link, Moment, Now},
    store::{Document, Edits, Store, StoreError},
};

/// A relay that is back within this long is no event.
const EVENT_AFTER: Duration = Duration::from_secs(3);

/// In a cluster, word of a relay that another member hears takes up to this long to come.
const NEWS_DELAY: Duration = Duration::from_secs(1);

/// An event for a relay that never comes back ends after this long.
const EVENT_LIFE: Duration = Duration::from_secs(3600);

#[derive(Debug, thiserror::Error)]
#[error("the monitor has all the {0} named relays that it may: raise limits.relays")]
pub(crate) struct TooManyRelays(usize);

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
    Present { due: Moment },
    /// The same, for one that has had its time to reconnect, and has not been heard since.
    Awaited { due: Moment },
    Lost {
        since: SystemTime,
        /// Whether an event has been seen to be open for it.
        is_told: bool,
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
    /// `None` in a cluster, where a relay may say goodbye to another member while this one is away.
    store: Option<Arc<Store>>,
    /// Set in a cluster, whose members tell each other of the relays that they hear.
    node: Option<Arc<Node>>,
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
    pub(crate) fn new(store: Arc<Store>, node: Option<Arc<Node>>) -> Self {
        Self {
            store: node.is_none().then_some(store),
            node,
            links: Mutex::default(),
            names: Mutex::default(),
        }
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
        names
            .states
            .extend(lost.map(|(name, since)| (name, RelayState::Lost { since, is_told: true })));
        Ok(())
    }

    pub(crate) fn open(&self, link: Arc<Link>, now: Now) -> Arc<RelayLink> {
        let relay = Arc::new(RelayLink::new(link, now));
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
        self.expect(&mut names, name, now + EVENT_AFTER);
        drop(names);
        if let Some(node) = &self.node {
            node.note_relay(name, false);
        }
        Ok(())
    }

    pub(crate) fn depart(&self, name: &ClientId) {
        self.remove(&mut self.names.lock(), name);
        if let Some(node) = &self.node {
            node.note_relay(name, true);
        }
    }

    /// Takes what other members have heard: whether each relay has said goodbye.
    pub(super) fn handle_news(&self, now: Moment, news: BTreeMap<ClientId, bool>) {
        let mut names = self.names.lock();
        for (name, has_departed) in news {
            if has_departed {
                self.remove(&mut names, &name);
            } else {
                self.expect(&mut names, &name, now + EVENT_AFTER + NEWS_DELAY);
            }
        }
    }

    /// Gives the relays `until` then, once, since the member that they were connected to may be gone.
    pub(super) fn await_all(&self, until: Moment) {
        for state in self.names.lock().states.values_mut() {
            if let RelayState::Present { due } = *state {
                *state = RelayState::Awaited { due: due.max(until) };
            }
        }
    }

    /// Forgets the relays that are not being heard. They may have said goodbye to another member.
    pub(super) fn forget_unheard(&self) {
        self.names.lock().states.retain(|_, state| matches!(state, RelayState::Present { .. }));
    }

    /// What it takes for the relays that are lost to be just those that are `told` to be, each since
    /// some time. One that is not known here is taken to be. If another member has ended an event, it has
    /// heard the relay, and to begin that again would go on for as long as the two both lead.
    pub(super) fn compare_with(
        &self,
        told: BTreeMap<ClientId, SystemTime>,
    ) -> Vec<(ClientId, RelayChange)> {
        let states = &mut self.names.lock().states;
        states.retain(|name, state| {
            told.contains_key(name) || !matches!(state, RelayState::Lost { is_told: true, .. })
        });
        let is_untold = |(name, state): &(&ClientId, &RelayState)| {
            matches!(state, RelayState::Lost { .. }) && !told.contains_key(name)
        };
        let untold = states.iter().filter(is_untold);
        let mut changes: Vec<_> =
            untold.map(|(name, _)| (name.clone(), RelayChange::Lost)).collect();
        for (name, since) in told {
            match states.entry(name.clone()).or_insert(RelayState::Lost { since, is_told: true }) {
                RelayState::Present { .. } => changes.push((name, RelayChange::Back)),
                RelayState::Lost { is_told, .. } => *is_told = true,
                RelayState::Awaited { .. } => {}
            }
        }
        changes
    }

    /// The links that have been lost or have come back since the last call.
    pub(super) fn poll_links(&self, now: Moment) -> Vec<(Arc<RelayLink>, LinkChange)> {
        let mut links = self.links.lock();
        let mut changes = Vec::new();
        for relay in std::mem::take(&mut *links) {
            let is_open = relay.link.is_open();
            changes.extend(relay.poll(now, is_open).map(|change| (relay.clone(), change)));
            if is_open {
                links.push(relay);
            }
        }
        changes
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
                    *state = RelayState::Lost { since: wall, is_told: false };
                    changes.push((name.clone(), RelayChange::Lost));
                }
                _ => {}
            }
        }
        let is_old = |state: &RelayState| matches!(state, RelayState::Lost { since, .. } if *since + EVENT_LIFE < wall);
        for (name, _) in names.states.extract_if(.., |_, state| is_old(state)) {
            self.save(&name, None);
            changes.push((name, RelayChange::WrittenOff));
        }
        changes
    }

    fn expect(&self, names: &mut Names, name: &ClientId, due: Moment) {
        match names.states.insert(name.clone(), RelayState::Present { due }) {
            Some(RelayState::Present { .. }) => return,
            Some(RelayState::Lost { .. }) => names.changes.push((name.clone(), RelayChange::Back)),
            Some(RelayState::Awaited { .. }) | None => {}
        }
        self.save(name, Some(false));
    }

    fn remove(&self, names: &mut Names, name: &ClientId) {
        let Some(state) = names.states.remove(name) else { return };
        if matches!(state, RelayState::Lost { .. }) {
            names.changes.push((name.clone(), RelayChange::Left));
        }
        self.save(name, None);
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
