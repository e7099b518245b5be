//! Puts what other members have sent into effect here.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;

use super::{
    RecordTable,
    history::History,
    record::{Record, Removal},
};
use crate::{
    actions::Actions,
    api::peer::Entry,
    cluster::proto_conversion::from_entry,
    fleet::Fleet,
    monitor::{
        Allowance, Change, Client, ClientId, ClientSource, SavedClient, from_unix_micros,
        unix_micros,
    },
    store::{EventSummary, Origin},
};

/// Each of its methods blocks.
#[derive(Clone, Debug)]
pub(crate) struct Intake {
    pub(crate) records: Arc<Mutex<RecordTable>>,
    pub(crate) fleet: Arc<Fleet>,
    pub(crate) actions: Arc<Actions>,
}

/// That another member has announced a new client.
#[derive(Debug)]
pub(super) struct Join {
    client: ClientId,
    time: SystemTime,
}

impl Intake {
    pub(super) fn take_records(&self, records: impl IntoIterator<Item = Record>) {
        let mut others = Vec::new();
        self.actions.change_replica(|edits| {
            let mut table = self.records.lock();
            let mut incidents = Vec::new();
            for record in records {
                match table.merge(record, edits) {
                    Some(Record::Incident { key, .. }) => incidents.push(key.clone()),
                    changed => others.extend(changed.cloned()),
                }
            }
            incidents
        });
        for record in &others {
            self.apply(record, true);
        }
    }

    /// Puts a silence or a removal into effect. Unless it `is_news`, it may be in effect already.
    pub(super) fn apply(&self, record: &Record, is_news: bool) {
        match record {
            Record::Silence(silence) if self.fleet.time().wall < silence.holds_until() => {
                if let Err(error) = self.actions.put_silence(silence.clone()) {
                    tracing::error!(%error, "a silence from another member was not taken");
                }
            }
            Record::Removal(Removal { client, time, .. }) => {
                let now = self.fleet.now();
                self.fleet.update(client, |table| {
                    table.follow_removal(now, client, from_unix_micros(*time), is_news)
                });
                self.actions.check(client.clone());
            }
            _ => {}
        }
    }

    /// Adds an entry to the history if it is new. A transition is followed, unless the client has been
    /// removed since or may have been, by a tombstone that is gone. It gives back the joining of a
    /// client whose first beat has yet to come here.
    pub(super) fn take_entry(&self, entry: Entry, history: &mut History) -> Option<Join> {
        let (position, time, event) = from_entry(entry)?;
        let records = self.records.lock();
        let removal = records.removal(&event.client);
        let horizon = records.horizon;
        drop(records);
        let is_outdated =
            unix_micros(time) < horizon || removal.is_some_and(|(_, removed)| time <= removed);
        let origin = Origin { position, is_late: history.is_late(&event.client, time) };
        let origin = history.wants(time, position).then_some(origin);
        let has_joined = event.change == Change::Joined && !is_outdated;
        let join = has_joined.then(|| Join { client: event.client.clone(), time });
        if let Some(own) = self.fleet.follow(time, &event, origin, is_outdated) {
            history.insert(&EventSummary::from(&crate::store::Record {
                position: own,
                time,
                event,
                origin,
            }));
        }
        join.filter(|join| !self.follow_join(join))
    }

    /// Says whether the client is here.
    pub(super) fn follow_join(&self, Join { client, time }: &Join) -> bool {
        self.fleet.update(client, |table| table.follow_join(self.fleet.now(), client, *time))
    }

    /// Merges what another observer knows of some clients. It may have been on its way for the
    /// `transit` time. Those that are not here are added only if they are `handed_off`.
    pub(crate) fn take_states(
        &self,
        states: Vec<SavedClient>,
        transit: Duration,
        handed_off: bool,
    ) {
        let allowance = Allowance { transit, grace: self.fleet.grace() };
        for saved in states {
            let removal = self.records.lock().removal(&saved.id);
            if removal.is_some_and(|(_, time)| saved.is_older_than(time)) {
                continue;
            }
            self.fleet.update(&saved.id.clone(), |table| {
                if handed_off || table.get(&saved.id).is_some() {
                    table.merge(self.fleet.now(), saved, allowance);
                }
            });
        }
    }

    /// Drops the clients and the incidents of which nothing is known from after `time`. The other
    /// members have those that still hold.
    pub(crate) fn drop_outdated(&self, time: SystemTime) {
        tracing::warn!(
            "this member was away for longer than cluster.tombstone_ttl, so it drops its clients \
             and incidents, and takes those of the others"
        );
        self.actions.change_replica(|edits| self.records.lock().drop_outdated(time, edits));
        self.fleet.update_shards(|table, now| {
            let outdated = table.clients().filter(|client| client.save(now).is_older_than(time));
            for id in outdated.map(Client::id).cloned().collect::<Vec<_>>() {
                table.evict(now.counted, &id);
            }
        });
    }
}
