//! One action's deliveries: what to try next, and what to make of the outcome.
//!
//! A batch that fails is split, since the fault may be in one of its notices. That one ends up
//! alone, and holds up only its own client.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::{
    Firing, QueuedNotice, ResolvedNotice,
    batch_limit::{BatchLimit, BatchSize},
    outbox::Outbox,
    repeats::Repeats,
    schedule::{Batch, Schedule},
};
use crate::{
    actions::{
        notice::{Notice, Subject},
        receivers::{Failure, FailureKind, Protocol},
    },
    config::Action,
    monitor::{Moment, Time},
    store::Edits,
};

/// How many notices may wait for one receiver.
const CAPACITY: usize = 250_000;

/// One request, or one run of a command.
#[derive(Debug)]
pub(crate) struct Attempt {
    id: u64,
    pub(crate) action: Arc<Action>,
    pub(crate) notices: Vec<Notice>,
    /// Whether it only says again what the receiver has been told.
    pub(crate) is_repeat: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counts {
    pub(crate) delivered: u64,
    pub(crate) given_up: u64,
    /// Attempts, each of which may be for many notices.
    pub(crate) failures: u64,
}

#[derive(Debug)]
pub(crate) struct Delivery {
    action: Arc<Action>,
    outbox: Outbox,
    next_number: u64,
    schedule: Schedule,
    limit: BatchLimit,
    repeats: Repeats,
    /// By the attempt's id. A batch of repeats has no numbers.
    running: BTreeMap<u64, Batch>,
    /// Whether the receiver has said that it is gone for good.
    is_paused: bool,
    counts: Counts,
}

/// Queueing.
impl Delivery {
    pub(crate) fn new(action: Arc<Action>) -> Self {
        let protocol = Protocol::of(&action);
        Self {
            action,
            outbox: Outbox::default(),
            next_number: 0,
            schedule: Schedule::new(protocol),
            limit: BatchLimit::new(protocol),
            repeats: Repeats::default(),
            running: BTreeMap::new(),
            is_paused: false,
            counts: Counts::default(),
        }
    }

    /// Ends a pause. With another receiver, it forgets all attempts so far and begins afresh.
    pub(crate) fn configure(&mut self, action: Arc<Action>, edits: &mut Edits) {
        self.is_paused = false;
        if self.action.target == action.target {
            self.action = action;
            return;
        }
        let Self { outbox, next_number, repeats, counts, .. } =
            std::mem::replace(self, Self::new(action));
        self.outbox = outbox;
        self.outbox.give_all_back();
        self.next_number = next_number;
        self.counts = counts;
        if self.needs_repeats() {
            self.repeats = repeats;
        } else {
            repeats.discard(edits);
        }
    }

    /// Takes back stored notices, in the order of their keys.
    pub(crate) fn restore(&mut self, queued: QueuedNotice) {
        self.next_number = self.next_number.max(queued.number.saturating_add(1));
        self.outbox.insert(queued);
    }

    pub(crate) fn restore_resolved(&mut self, resolved: ResolvedNotice, edits: &mut Edits) {
        self.next_number = self.next_number.max(resolved.0.number.saturating_add(1));
        if self.needs_repeats() {
            self.repeats.restore(resolved);
        } else {
            resolved.discard(edits);
        }
    }

    pub(crate) fn is_full(&self) -> bool {
        self.outbox.len() >= CAPACITY
    }

    pub(crate) fn push(&mut self, notice: Notice, now: SystemTime, edits: &mut Edits) {
        let action = self.action.name.clone();
        let queued = QueuedNotice { action, number: self.next_number, queued: now, notice };
        edits.put(queued.key(), &queued);
        self.restore(queued);
    }

    /// Drops a subject's notices, which were never stored. An attempt that is running goes on.
    pub(crate) fn withdraw(&mut self, subject: &Subject) {
        self.outbox.withdraw(subject, &mut Edits::default());
    }

    /// Empties the outbox, in each subject's order.
    pub(crate) fn take_all(&mut self, edits: &mut Edits) -> Vec<QueuedNotice> {
        let mut all = Vec::new();
        while let Some(subject) = self.outbox.oldest().map(|oldest| oldest.notice.subject()) {
            all.extend(self.outbox.withdraw(&subject, edits));
        }
        all
    }

    /// Counts and logs a notice for which there was no room.
    pub(crate) fn turn_away(&mut self, notice: &Notice) {
        self.counts.given_up += 1;
        let action = &self.action.name;
        tracing::error!(action, id = notice.id(), "a notice was given up: the outbox is full");
    }

    /// Gives up all that is waiting.
    pub(crate) fn discard(self, edits: &mut Edits) {
        self.outbox.discard(edits);
        self.repeats.discard(edits);
    }
}

/// Attempts.
impl Delivery {
    /// An attempt that is to begin now. Its outcome must be given to [`Self::handle_outcome`].
    pub(crate) fn poll_attempt(
        &mut self,
        time: Time,
        firing: &dyn Firing,
        edits: &mut Edits,
    ) -> Option<Attempt> {
        let now = time.now.real;
        if self.is_paused {
            return None;
        }
        let may_begin = self.schedule.next_first_attempt() <= now;
        let mut size = BatchSize::default();
        let mut notices = Vec::new();
        let batch = if may_begin && self.outbox.has_ready() {
            let fits = |notice: &Notice| self.limit.admit(&mut size, std::slice::from_ref(notice));
            Batch::first_attempt(self.outbox.take_batch(fits))
        } else if let Some(batch) = self.take_retry(now) {
            batch
        } else if may_begin && self.needs_repeats() {
            let is_waiting = |subject: &Subject| self.outbox.has(subject);
            let fits = |notices: &[Notice]| self.limit.admit(&mut size, notices);
            notices = self.repeats.take_batch(time, firing, is_waiting, fits, edits);
            Batch::first_attempt(Vec::new())
        } else {
            return None;
        };
        notices.extend(batch.numbers.iter().map(|&number| self.outbox.get(number).notice.clone()));
        if notices.is_empty() {
            return None;
        }
        let id = fastrand::u64(..);
        let is_repeat = batch.numbers.is_empty();
        self.schedule.begin(&batch);
        self.running.insert(id, batch);
        Some(Attempt { id, action: self.action.clone(), notices, is_repeat })
    }

    /// The next retry that is due, less what has been withdrawn.
    fn take_retry(&mut self, now: Moment) -> Option<Batch> {
        loop {
            let mut batch = self.schedule.take_retry(now)?;
            batch.numbers.retain(|&number| self.outbox.contains(number));
            if !batch.numbers.is_empty() {
                return Some(batch);
            }
        }
    }

    /// When to call [`Self::poll_attempt`] next, if nothing is queued and no attempt ends before.
    pub(crate) fn poll_timeout(&self) -> Moment {
        let has_work_from = match self.needs_repeats() {
            _ if self.is_paused => return Moment::NEVER,
            _ if self.outbox.has_ready() => Moment::default(),
            true => self.repeats.next_due(),
            false => Moment::NEVER,
        };
        has_work_from.max(self.schedule.next_first_attempt()).min(self.schedule.next_retry())
    }

    /// Gives the notices that were given up, oldest first.
    pub(crate) fn handle_outcome(
        &mut self,
        attempt: &Attempt,
        outcome: Result<(), Failure>,
        time: Time,
        edits: &mut Edits,
    ) -> Vec<Notice> {
        let Some(mut batch) = self.running.remove(&attempt.id) else { return Vec::new() };
        self.schedule.end(&batch);
        batch.numbers.retain(|&number| self.outbox.contains(number));
        let Err(failure) = outcome else {
            self.handle_success(&batch, time.wall, edits);
            return Vec::new();
        };

        let is_splittable =
            attempt.notices.iter().any(|notice| notice.client() != attempt.notices[0].client());
        let is_oversized = failure.kind == FailureKind::TooLarge && is_splittable;
        if is_oversized {
            self.limit.handle_too_large(&attempt.notices);
            if attempt.is_repeat {
                self.repeats.put_back(&attempt.notices);
            }
        } else {
            self.report(&failure);
        }
        self.is_paused |= failure.kind == FailureKind::Gone;
        let may_be_in_batch = failure.kind.may_be_in_content();
        // A notice is not given up for the fault of another.
        let (kept, given_up) = if self.is_paused || may_be_in_batch && is_splittable {
            (batch.numbers.clone(), Vec::new())
        } else {
            self.give_up_old(&batch, time.wall, edits)
        };
        let parts = if may_be_in_batch { self.split(kept) } else { vec![kept] };
        self.schedule.handle_failure(time.now.real, &batch, parts, may_be_in_batch);
        self.schedule.handle_retry_after(time.now.real, failure.retry_after);
        given_up
    }

    fn handle_success(&mut self, batch: &Batch, now: SystemTime, edits: &mut Edits) {
        self.schedule.handle_success();
        self.limit.handle_success();
        let subjects = self.subjects(&batch.numbers);
        for &number in &batch.numbers {
            let Some(queued) = self.outbox.remove(number, edits) else { continue };
            self.counts.delivered += 1;
            if self.needs_repeats() {
                self.repeats.remember(queued, now, edits);
            }
        }
        for subject in subjects {
            self.outbox.give_back(subject);
        }
    }

    fn report(&mut self, failure: &Failure) {
        self.counts.failures += 1;
        let action = &self.action.name;
        let error = failure.to_string();
        if failure.kind == FailureKind::Gone {
            tracing::error!(action, error, "the action is paused: check its URL, and reload");
        } else {
            tracing::warn!(action, error, "delivery failed; it will be tried again");
        }
    }

    /// Gives up those of a failed batch that have waited too long. It returns the numbers of the
    /// others, and the notices that it gave up.
    fn give_up_old(
        &mut self,
        batch: &Batch,
        now: SystemTime,
        edits: &mut Edits,
    ) -> (Vec<u64>, Vec<Notice>) {
        let is_young =
            |number: &u64| age(self.outbox.get(*number), now) < self.action.give_up_after;
        let (kept, old): (Vec<_>, Vec<_>) = batch.numbers.iter().copied().partition(is_young);
        let freed = &self.subjects(&old) - &self.subjects(&kept);
        let mut given_up = Vec::new();
        for number in old {
            let Some(queued) = self.outbox.remove(number, edits) else { continue };
            self.counts.given_up += 1;
            tracing::error!(
                action = queued.action,
                id = queued.notice.id(),
                "a notice was given up: it could not be delivered in time"
            );
            given_up.push(queued.notice.clone());
            if self.needs_repeats() {
                self.repeats.remember(queued, now, edits);
            }
        }
        for subject in freed {
            self.outbox.give_back(subject);
        }
        (kept, given_up)
    }

    /// Two halves that share no subject. Of one subject's notices, the first goes on alone.
    fn split(&self, mut numbers: Vec<u64>) -> Vec<Vec<u64>> {
        let subjects = self.subjects(&numbers);
        if subjects.len() < 2 {
            numbers.truncate(1);
            return vec![numbers];
        }
        let mut first_half = BTreeSet::new();
        for &number in &numbers {
            if first_half.len() < subjects.len() / 2 {
                first_half.insert(self.subject(number));
            }
        }
        let (first, second) =
            numbers.iter().partition(|&&number| first_half.contains(&self.subject(number)));
        vec![first, second]
    }

    fn subject(&self, number: u64) -> Subject {
        self.outbox.get(number).notice.subject()
    }

    fn subjects(&self, numbers: &[u64]) -> BTreeSet<Subject> {
        numbers.iter().map(|&number| self.subject(number)).collect()
    }
}

/// What can be read.
impl Delivery {
    pub(crate) fn has_waiting(&self, subject: &Subject) -> bool {
        self.outbox.has(subject)
    }

    pub(crate) fn waiting(&self) -> u64 {
        self.outbox.len() as u64
    }

    /// Whether the receiver forgets what it is not told again.
    pub(crate) fn needs_repeats(&self) -> bool {
        Protocol::of(&self.action) == Protocol::Alertmanager
    }

    pub(crate) fn is_paused(&self) -> bool {
        self.is_paused
    }

    pub(crate) fn counts(&self) -> Counts {
        self.counts
    }

    /// A subject's waiting notices, oldest first.
    pub(crate) fn notices(&self, subject: &Subject) -> impl Iterator<Item = &Notice> {
        self.outbox.notices_of(subject).map(|queued| &queued.notice)
    }

    /// The serials of those.
    pub(crate) fn serials(&self, subject: &Subject) -> Vec<u64> {
        self.notices(subject).map(Notice::serial).collect()
    }

    pub(crate) fn is_sending(&self) -> bool {
        !self.running.is_empty()
    }
}

fn age(queued: &QueuedNotice, now: SystemTime) -> Duration {
    now.duration_since(queued.queued).unwrap_or_default()
}
