//! Sends this member's changes to the others, and answers and makes comparisons.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use super::{
    Intake,
    change_log::Change,
    comparison::{Id, Snapshot},
    history::History,
    intake::Join,
    record::Record,
    session::{BatchBuilder, Session, snapshot},
};
use crate::{
    api::peer::{Batch, Comparison, Fetch, Report, Set, envelope::Body},
    cluster::{
        member::MemberId,
        message::{Caller, Transmits},
        view::View,
    },
    monitor::{ClientSource, Moment},
    store::{Edits, EventSummary, Position, Store, StoreError},
};

/// A member that is linked, and yet has not taken a change in this long, is not waited for.
const COPY_LIMIT: Duration = Duration::from_secs(2);

/// The most entries of the journal that one step reads. No more are fetched while this many are
/// waiting for the disk.
const JOURNAL_BATCH: usize = 8192;

/// How much later than the lead another observer may come to have a new client.
const BEAT_DELAY: Duration = Duration::from_millis(1500);

/// How long the snapshot for another member's comparison is kept after its last round.
const SNAPSHOT_LIFE: Duration = Duration::from_secs(10);

/// Its times are in real time, and each of its methods may block.
#[derive(Debug)]
pub(crate) struct Replicator {
    intake: Intake,
    store: Arc<Store>,
    history: History,
    /// How far the journal has been read.
    cursor: Position,
    /// The clients whose joining has overtaken their first beat, each with when to look again.
    early_joins: VecDeque<(Moment, Join)>,
    sessions: BTreeMap<MemberId, Session>,
    /// By member: the id of its comparison, the snapshot for that, and when it was last used.
    snapshots: BTreeMap<MemberId, (u64, Snapshot, Moment)>,
    /// The newest change at some moments of the last [`COPY_LIMIT`], oldest first.
    recent: VecDeque<(Moment, u64)>,
    /// Each change up to this one is with every member that is waited for.
    copied: u64,
}

/// All that this member had announced and changed at one moment.
#[derive(Debug)]
pub(crate) struct Barrier {
    journal: Position,
    /// The newest change, once the journal has been read that far.
    change: Option<u64>,
}

/// Starting, and upkeep.
impl Replicator {
    /// Reads back the history, and puts the stored records into effect. It wants no history up to
    /// `floor`, and has dropped the tombstones from before `horizon`.
    pub(crate) fn load(
        intake: Intake,
        store: Arc<Store>,
        floor: u64,
        horizon: u64,
    ) -> Result<Self, StoreError> {
        let oldest = store.oldest_event().ok().flatten();
        let mut history =
            History::new(floor, oldest.map_or(intake.fleet.time().wall, |(_, time)| time));
        let mut removals = Vec::new();
        store.for_each_event(|entry| {
            history.insert(&entry);
            removals.extend(Record::of_removal(&entry).filter(|removal| removal.time() >= horizon));
        })?;
        intake.records.lock().horizon = horizon;
        intake.take_records(removals);
        let is_applied = |record: &&Record| !matches!(record, Record::Incident { .. });
        let stored: Vec<_> = intake.records.lock().all().filter(is_applied).cloned().collect();
        for record in &stored {
            intake.apply(record, false);
        }
        Ok(Self {
            cursor: store.journal.oldest(),
            early_joins: VecDeque::new(),
            sessions: BTreeMap::new(),
            snapshots: BTreeMap::new(),
            recent: VecDeque::new(),
            copied: 0,
            intake,
            store,
            history,
        })
    }

    /// Drops the tombstones from before `horizon`, and what the store has dropped of the history.
    pub(crate) fn trim(&mut self, horizon: u64) {
        let records = &self.intake.records;
        self.intake.actions.change_replica(|edits: &mut Edits| {
            records.lock().expire(horizon, edits);
            Vec::new()
        });
        if let Ok(Some((sequence, _))) = self.store.oldest_event() {
            self.history.trim(sequence);
        }
    }

    pub(crate) fn handle_view(&mut self, view: &View) {
        let linked: BTreeMap<_, _> = view.linked().collect();
        self.sessions.retain(|member, session| linked.get(member) == Some(&session.number));
        let newest = self.intake.records.lock().log.newest();
        for (member, number) in linked {
            self.sessions.entry(member).or_insert_with(|| Session::new(member, number, newest));
        }
    }
}

/// Messages.
impl Replicator {
    pub(crate) fn handle_report(&mut self, now: Moment, member: MemberId, report: &Report) {
        let own = self.describe(Report::default());
        if let Some(session) = self.sessions.get_mut(&member) {
            session.handle_report(now, report, &own);
        }
    }

    pub(crate) fn handle_batch(&mut self, batch: Batch) {
        let parse = |json: &String| {
            let unreadable =
                |error| tracing::error!(%error, "a member sent a record that cannot be read");
            serde_json::from_str(json).map_err(unreadable).ok()
        };
        let records: Vec<_> = batch.records.iter().filter_map(parse).collect();
        if !records.is_empty() {
            self.intake.take_records(records);
        }
        let now = self.intake.fleet.now().real;
        for entry in batch.entries {
            let early = self.intake.take_entry(entry, &mut self.history);
            self.early_joins.extend(early.map(|join| (now + BEAT_DELAY, join)));
        }
    }

    pub(crate) fn handle_done(&mut self, answer: Caller) {
        if let Some(session) = self.sessions.get_mut(&answer.member) {
            session.handle_done(answer);
        }
    }

    pub(crate) fn handle_comparison(
        &mut self,
        now: Moment,
        caller: Caller,
        round: &Comparison,
        out: &mut Transmits,
    ) {
        let kept = self.snapshots.remove(&caller.member).filter(|(id, ..)| *id == round.id);
        let mut own = match kept {
            Some((_, own, _)) => own,
            None => snapshot(round.set(), round.floor, &self.intake.records.lock(), &self.history),
        };
        if let Some(answer) = own.answer(&round.round) {
            out.answer(caller, Body::ComparisonAnswer(answer));
        }
        self.snapshots.insert(caller.member, (round.id, own, now));
    }

    pub(crate) fn handle_comparison_answer(&mut self, answer: Caller, round: &[u8]) {
        if let Some(pull) = self.sessions.get_mut(&answer.member).and_then(|one| one.pull.as_mut())
        {
            pull.handle_answer(answer, round);
        }
    }

    pub(crate) fn handle_fetch(&self, caller: Caller, fetch: &Fetch, out: &mut Transmits) {
        let mut batch = BatchBuilder::default();
        for id in fetch.ids.iter().filter_map(|id| Id::from_bytes(id)) {
            if batch.is_full() {
                break;
            } else if fetch.set() == Set::History {
                let entry =
                    self.history.sequence_of(&id).map(|sequence| self.store.event(sequence));
                // The caller asks again, when the disk may be back.
                let Ok(entry) = entry.transpose() else { return };
                batch.add_entry(entry.flatten().as_ref());
            } else {
                batch.add_record(self.intake.records.lock().find(&id));
            }
        }
        out.answer(caller, Body::Fetched(batch.finish()));
    }

    pub(crate) fn handle_fetched(&mut self, answer: Caller, batch: Batch) {
        if let Some(pull) = self.sessions.get_mut(&answer.member).and_then(|one| one.pull.as_mut())
        {
            pull.handle_fetched(answer, batch.ids_done as usize);
        }
        self.handle_batch(batch);
    }
}

/// Sending.
impl Replicator {
    /// The journal has had its effect on the incidents up to `reconciled`. An entry goes out only
    /// after that, so a member that has it and takes over need not make its notices. It says whether
    /// there is more to do at once.
    pub(crate) fn step(&mut self, now: Moment, reconciled: u64, out: &mut Transmits) -> bool {
        let has_more = self.read_journal(reconciled);
        while let Some((_, join)) = self.early_joins.pop_front_if(|(due, _)| *due <= now) {
            self.intake.follow_join(&join);
        }
        self.snapshots.retain(|_, (.., used)| now < *used + SNAPSHOT_LIFE);
        let journal = &self.store.journal;
        let unsaved = journal.newest().sequence.saturating_sub(journal.head().sequence);

        let mut table = self.intake.records.lock();
        for session in self.sessions.values_mut() {
            session.poll_push(now, &table, out);
            if unsaved < JOURNAL_BATCH as u64 {
                session.poll_pull(now, &table, &self.history, out);
            }
        }
        let newest = table.log.newest();
        let with_all = self.sessions.values().map(|session| session.copied).fold(newest, u64::min);
        table.log.drop_up_to(with_all);
        drop(table);

        self.recent.push_back((now, newest));
        let mut copied = self.copied.max(with_all);
        while let Some((_, number)) = self
            .recent
            .pop_front_if(|(time, number)| *number <= copied || *time + COPY_LIMIT <= now)
        {
            copied = copied.max(number);
        }
        if std::mem::replace(&mut self.copied, copied) != copied {
            self.intake.actions.handle_copied(copied);
        }
        has_more
    }

    fn read_journal(&mut self, reconciled: u64) -> bool {
        let unread = reconciled.saturating_sub(self.cursor.sequence);
        if unread == 0 {
            return false;
        }
        let excerpt =
            match self.store.read_blocking(self.cursor, JOURNAL_BATCH.min(unread as usize)) {
                Ok(Some(excerpt)) => excerpt,
                Ok(None) => {
                    tracing::error!(
                        "entries of the history were dropped before other members had them"
                    );
                    self.cursor = self.store.journal.oldest();
                    return true;
                }
                Err(_) => return false,
            };
        self.cursor = excerpt.end;
        for entry in excerpt.records.into_iter().filter(|entry| entry.origin.is_none()) {
            let summary = EventSummary::from(&entry);
            self.history.insert(&summary);
            if let Some(removal) = Record::of_removal(&summary) {
                let mut edits = Edits::default();
                self.intake.records.lock().write(removal.clone(), &mut edits);
                self.store.write(edits);
                self.intake.apply(&removal, false);
            }
            self.intake.records.lock().log.push(Change::Entry(entry));
        }
        self.cursor.sequence < reconciled
    }
}

/// What can be read.
impl Replicator {
    /// Adds the digests to a report.
    pub(crate) fn describe(&self, report: Report) -> Report {
        Report {
            records_digest: self.intake.records.lock().digest(),
            history_digest: self.history.digest(),
            history_floor: self.history.floor(),
            ..report
        }
    }

    pub(crate) fn history_floor(&self) -> u64 {
        self.history.floor()
    }

    /// The sessions in which this member has fetched all that the other had.
    pub(crate) fn caught_up(&self) -> BTreeSet<u64> {
        let sessions = self.sessions.values().filter(|session| session.is_caught_up);
        sessions.map(|session| session.number).collect()
    }

    /// Whether this member has yet to fetch the records of one that it is linked to.
    pub(crate) fn lacks_records_of(&self, member: MemberId) -> bool {
        self.sessions.get(&member).is_some_and(|session| !session.has_records)
    }

    pub(crate) fn barrier(&self) -> Barrier {
        Barrier { journal: self.store.journal.newest(), change: None }
    }

    /// Whether the other members have all that came before `barrier`.
    pub(crate) fn has_passed(&self, barrier: &mut Barrier) -> bool {
        barrier.journal <= self.cursor
            && *barrier.change.get_or_insert_with(|| self.intake.records.lock().log.newest())
                <= self.copied
    }
}
