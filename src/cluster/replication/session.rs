//! Replication with one other member, for as long as the link to it is up.

use std::{
    collections::{BTreeSet, VecDeque},
    time::Duration,
};

use super::{
    RecordTable,
    change_log::Change,
    comparison::{Pull, Snapshot},
    history::History,
    record::Record,
};
use crate::{
    api::peer::{Batch, Entry, Report, Set, envelope::Body},
    cluster::{
        member::MemberId,
        message::{BATCH, BATCH_BYTES, Call, Caller, Transmits},
        proto_conversion::to_entry,
    },
    monitor::Moment,
    store,
};

/// The least time between two comparisons, and what each element of the sets adds to it. While much
/// is changing the digests always differ, and this bounds the cost of finding that nothing is amiss.
const REST: Duration = Duration::from_secs(1);
const REST_PER_ELEMENT: Duration = Duration::from_micros(30);

/// Its times are in real time.
#[derive(Debug)]
pub(super) struct Session {
    member: MemberId,
    pub(super) number: u64,
    /// The newest of this member's changes that the other has, or can find by comparing.
    pub(super) copied: u64,
    /// The changes that are on their way, and the number of the last.
    push: Option<(Call, u64)>,
    /// The sets that are yet to be compared, and the comparison that is under way.
    to_compare: VecDeque<Set>,
    pub(super) pull: Option<Pull>,
    /// That of the other's history.
    floor: u64,
    /// `None` until the first comparison has begun.
    rests_until: Option<Moment>,
    /// Whether this member has had the records, and all, that the other had when the session began.
    pub(super) has_records: bool,
    pub(super) is_caught_up: bool,
}

impl Session {
    pub(super) fn new(member: MemberId, number: u64, newest_change: u64) -> Self {
        Self {
            member,
            number,
            copied: newest_change,
            push: None,
            to_compare: VecDeque::new(),
            pull: None,
            floor: 0,
            rests_until: None,
            has_records: false,
            is_caught_up: false,
        }
    }

    /// The first report shows that the other sends its changes now, so that no later one is missed.
    pub(super) fn handle_report(&mut self, now: Moment, report: &Report, own: &Report) {
        self.floor = report.history_floor;
        let is_first = self.rests_until.is_none();
        if self.rests_until.is_some_and(|until| now < until) {
            return;
        }
        // Removals come first, so that no transition from before one is followed.
        let differences = [
            (Set::Records, report.records_digest != own.records_digest),
            (Set::History, report.history_digest != own.history_digest),
        ];
        let wanted = differences.into_iter().filter(|&(_, differs)| differs || is_first);
        self.to_compare = wanted.map(|(set, _)| set).collect();
        self.rests_until = Some(if self.to_compare.is_empty() { now } else { Moment::NEVER });
    }

    pub(super) fn handle_done(&mut self, answer: Caller) {
        if let Some((_, last)) = self.push.take_if(|(call, _)| call.is_answered_by(answer)) {
            self.copied = last;
        }
    }

    pub(super) fn poll_push(&mut self, now: Moment, table: &RecordTable, out: &mut Transmits) {
        if self.push.is_none() && self.copied < table.log.newest() {
            let mut batch = BatchBuilder::default();
            let mut keys = BTreeSet::new();
            let mut last = self.copied;
            for (number, change) in table.log.after(self.copied) {
                if batch.is_full() {
                    break;
                }
                match change {
                    Change::Record(key) if keys.insert(key) => batch.add_record(table.get(key)),
                    Change::Record(_) => {}
                    Change::Entry(entry) => batch.add_entry(Some(entry)),
                }
                last = number;
            }
            self.push = Some((Call::new(self.member, Body::Changes(batch.finish())), last));
        }
        if let Some((call, _)) = &mut self.push {
            call.poll(now, out);
        }
    }

    pub(super) fn poll_pull(
        &mut self,
        now: Moment,
        table: &RecordTable,
        history: &History,
        out: &mut Transmits,
    ) {
        loop {
            if let Some(pull) = &mut self.pull {
                let set = pull.set();
                let has = |id: &_| match set {
                    Set::History => history.sequence_of(id).is_some(),
                    _ => table.find(id).is_some(),
                };
                if !pull.poll(now, has, out) {
                    return;
                }
                self.pull = None;
                self.has_records = true;
                if self.to_compare.is_empty() {
                    let size = (table.ids().len() + history.len()) as u32;
                    self.rests_until = Some(now + REST + REST_PER_ELEMENT * size);
                    self.is_caught_up = true;
                }
            }
            let Some(set) = self.to_compare.pop_front() else { return };
            let floor = self.floor.max(history.floor());
            self.pull =
                Some(Pull::new(self.member, set, floor, snapshot(set, floor, table, history)));
        }
    }
}

/// Of the history, it leaves out what is from `floor` or before.
pub(super) fn snapshot(set: Set, floor: u64, table: &RecordTable, history: &History) -> Snapshot {
    match set {
        Set::History => Snapshot::new(history.ids_after(floor)),
        _ => Snapshot::new(table.ids()),
    }
}

/// Fills one message. What is no longer kept is left out, and still counts as dealt with.
#[derive(Default)]
pub(super) struct BatchBuilder {
    batch: Batch,
    bytes: usize,
}

impl BatchBuilder {
    pub(super) fn is_full(&self) -> bool {
        self.batch.ids_done as usize >= BATCH || self.bytes >= BATCH_BYTES
    }

    pub(super) fn add_record(&mut self, record: Option<&Record>) {
        self.batch.ids_done += 1;
        if let Some(json) = record.and_then(|record| serde_json::to_string(record).ok()) {
            self.bytes += json.len();
            self.batch.records.push(json);
        }
    }

    pub(super) fn add_entry(&mut self, entry: Option<&store::Record>) {
        self.batch.ids_done += 1;
        if let Some(entry) = entry.map(to_entry) {
            self.bytes += <Entry as prost::Message>::encoded_len(&entry);
            self.batch.entries.push(entry);
        }
    }

    pub(super) fn finish(self) -> Batch {
        self.batch
    }
}
