//! This member's copy of every record, and how it is stored.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, SystemTime},
};

use super::{
    Bookmark,
    change_log::{Change, ChangeLog},
    comparison::Id,
    record::{Key, Record, Removal},
    register::Register,
};
use crate::{
    actions::{Actions, IncidentKey, SharedIncident},
    cluster::member::KnownMembers,
    monitor::{ClientId, from_unix_micros, micros, unix_micros},
    store::{Edits, Position, Store, StoreError},
};

/// Beyond this many tombstones, the oldest are dropped before their time.
const MAX_TOMBSTONES: usize = 2_000_000;

#[derive(Debug)]
pub(crate) struct RecordTable {
    records: BTreeMap<Key, (Id, Record)>,
    keys: BTreeMap<Id, Key>,
    /// By [`Record::ends`], those that end. The others are the open incidents.
    ends: BTreeSet<(u64, Id)>,
    open: BTreeSet<IncidentKey>,
    digest: u64,
    /// Tombstones from before this are gone, in microseconds since the Unix epoch.
    pub(super) horizon: u64,
    pub(super) log: ChangeLog,
    /// Names this run in the records that it writes.
    writer: u64,
    tombstone_ttl: Duration,
}

/// Changes.
impl RecordTable {
    pub(crate) fn new(tombstone_ttl: Duration) -> Self {
        Self {
            records: BTreeMap::new(),
            keys: BTreeMap::new(),
            ends: BTreeSet::new(),
            open: BTreeSet::new(),
            digest: 0,
            horizon: 0,
            log: ChangeLog::default(),
            writer: fastrand::u64(..),
            tombstone_ttl,
        }
    }

    /// Takes back what was stored. It blocks.
    pub(crate) fn load(&mut self, store: &Store) -> Result<(), StoreError> {
        for record in store.documents()? {
            self.insert(record);
        }
        Ok(())
    }

    /// Gives the record as it is now, if that is a change.
    pub(super) fn merge(&mut self, mut record: Record, edits: &mut Edits) -> Option<&Record> {
        let key = record.key();
        if let Some((id, own)) = self.records.get(&key) {
            record = own.clone().merge(record);
            if record.id() == *id {
                return None;
            }
        } else if record.ends().is_some_and(|end| end < self.horizon) {
            return None;
        }
        edits.put(key.to_text(), &record);
        self.insert(record);
        self.get(&key)
    }

    /// Like [`Self::merge`], for a change that this member makes. It gives the newest change's number.
    pub(crate) fn write(&mut self, record: Record, edits: &mut Edits) -> u64 {
        if let Some(key) = self.merge(record, edits).map(Record::key) {
            self.log.push(Change::Record(key));
        }
        self.log.newest()
    }

    pub(crate) fn write_incident(
        &mut self,
        key: &IncidentKey,
        incident: SharedIncident,
        now: SystemTime,
        edits: &mut Edits,
    ) -> u64 {
        let none = Register::default();
        let before = self.register(key).unwrap_or(&none);
        let versions = before.written(self.writer, unix_micros(now), incident);
        self.write(Record::Incident { key: key.clone(), versions }, edits)
    }

    /// Drops the tombstones from before `horizon`.
    pub(super) fn expire(&mut self, horizon: u64, edits: &mut Edits) {
        self.horizon = horizon;
        let excess = self.ends.len().saturating_sub(MAX_TOMBSTONES);
        if excess > 0 {
            tracing::warn!(excess, "tombstones were dropped early: lower cluster.tombstone_ttl");
        }
        while let Some(&(end, id)) = self.ends.first()
            && (end < horizon || self.ends.len() > MAX_TOMBSTONES)
        {
            self.discard(&self.keys[&id].clone(), edits);
        }
    }

    /// Drops the incidents that have not changed since `time`, and names them.
    pub(super) fn drop_outdated(
        &mut self,
        time: SystemTime,
        edits: &mut Edits,
    ) -> Vec<IncidentKey> {
        let is_outdated = |key: &&IncidentKey| {
            self.register(key).is_some_and(|versions| versions.latest() < unix_micros(time))
        };
        let outdated: Vec<_> = self.open.iter().filter(is_outdated).cloned().collect();
        for key in &outdated {
            self.discard(&Key::Incident(key.clone()), edits);
        }
        outdated
    }

    fn insert(&mut self, record: Record) {
        let key = record.key();
        self.remove(&key);
        let id = record.id();
        match (record.ends(), &key) {
            (Some(end), _) => _ = self.ends.insert((end, id)),
            (None, Key::Incident(key)) => _ = self.open.insert(key.clone()),
            (None, _) => {}
        }
        self.digest ^= id.digest();
        self.keys.insert(id, key.clone());
        self.records.insert(key, (id, record));
    }

    fn remove(&mut self, key: &Key) {
        let Some((id, record)) = self.records.remove(key) else { return };
        self.ends.remove(&(record.time(), id));
        if let Key::Incident(key) = key {
            self.open.remove(key);
        }
        self.digest ^= id.digest();
        self.keys.remove(&id);
    }

    fn discard(&mut self, key: &Key, edits: &mut Edits) {
        self.remove(key);
        edits.remove::<Record>(key.to_text());
    }
}

/// What can be read.
impl RecordTable {
    /// The versions of an incident. A tombstone that is far older than another version is left out:
    /// that one's writer had dropped it already, and did not overlook it.
    pub(crate) fn incident(&self, key: &IncidentKey) -> Vec<SharedIncident> {
        let Some(register) = self.register(key) else { return Vec::new() };
        let horizon = register.latest().saturating_sub(micros(self.tombstone_ttl / 2));
        let versions = register.versions();
        let recent = versions.filter(|(clock, one)| one.is_open() || clock.latest() >= horizon);
        recent.map(|(_, incident)| incident.clone()).collect()
    }

    pub(crate) fn open_incidents(&self) -> Vec<IncidentKey> {
        self.open.iter().cloned().collect()
    }

    /// Whether another run has written an incident at `time` or later.
    pub(crate) fn is_written_elsewhere(&self, key: &IncidentKey, time: SystemTime) -> bool {
        self.register(key).is_some_and(|one| one.latest_by_others(self.writer) >= unix_micros(time))
    }

    /// The id and the time of a client's last removal.
    pub(crate) fn removal(&self, client: &ClientId) -> Option<(Position, SystemTime)> {
        match self.get(&Key::Removal(client.clone()))? {
            Record::Removal(Removal { id, time, .. }) => Some((*id, from_unix_micros(*time))),
            _ => None,
        }
    }

    pub(super) fn get(&self, key: &Key) -> Option<&Record> {
        self.records.get(key).map(|(_, record)| record)
    }

    pub(super) fn find(&self, id: &Id) -> Option<&Record> {
        self.get(self.keys.get(id)?)
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &Record> {
        self.records.values().map(|(_, record)| record)
    }

    /// In order.
    pub(super) fn ids(&self) -> impl ExactSizeIterator<Item = Id> {
        self.keys.keys().copied()
    }

    pub(super) fn digest(&self) -> u64 {
        self.digest
    }

    fn register(&self, key: &IncidentKey) -> Option<&Register<SharedIncident>> {
        match self.get(&Key::Incident(key.clone()))? {
            Record::Incident { versions, .. } => Some(versions),
            _ => None,
        }
    }
}

/// For a monitor that starts on its own: gives `actions` the open incidents of the cluster that it
/// was a member of, if any, and removes all else of that from the store. It blocks.
pub(crate) fn leave_for_good(store: &Store, actions: &Actions) -> Result<(), StoreError> {
    let mut table = RecordTable::new(Duration::MAX);
    table.load(store)?;
    let open = table.open_incidents().into_iter();
    actions.unshare(open.map(|key| (key.clone(), table.incident(&key))).collect());
    let mut edits = Edits::default();
    for key in table.records.keys() {
        edits.remove::<Record>(key.to_text());
    }
    if !store.documents::<KnownMembers>()?.is_empty() {
        edits.remove::<KnownMembers>(String::new());
        edits.remove::<Bookmark>(String::new());
    }
    store.write(edits);
    Ok(())
}
