//! When the next attempt may begin.
//!
//! First attempts and retries have separate turns, so that what keeps failing cannot hold up what
//! is new. Of the retries, those that have failed least go first.

use std::{collections::BTreeMap, time::Duration};

use crate::{actions::receivers::Protocol, monitor::Moment};

/// The wait before a retry is random, up to a limit that doubles from the first to the last.
const FIRST_WAIT: Duration = Duration::from_secs(1);
const LAST_WAIT: Duration = Duration::from_secs(30);

/// After this many failures the wait is [`LAST_WAIT`].
const MAX_FAILURES: u32 = 6;

/// The longest that a receiver may ask to be left alone.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(3600);

/// A receiver that has refused this many requests in a row is likely to refuse any.
const MAX_QUICK_RETRIES: u32 = 16;

/// Notices that are tried together, by their numbers.
#[derive(Debug)]
pub(super) struct Batch {
    pub(super) numbers: Vec<u64>,
    /// 0 for a first attempt.
    failures: u32,
}

impl Batch {
    pub(super) fn first_attempt(numbers: Vec<u64>) -> Self {
        Self { numbers, failures: 0 }
    }
}

#[derive(Debug)]
pub(super) struct Schedule {
    protocol: Protocol,
    /// By their failures, when they are due, and their first number.
    retries: BTreeMap<(u32, Moment, u64), Batch>,
    first_attempts: Turns,
    later_attempts: Turns,
    failures_in_a_row: u32,
    /// What the receiver has asked for with Retry-After.
    not_before: Moment,
}

#[derive(Debug, Default)]
struct Turns {
    running: usize,
    /// When the last of these attempts failed, unless something has been delivered since.
    failed: Option<Moment>,
}

impl Schedule {
    pub(super) fn new(protocol: Protocol) -> Self {
        Self {
            protocol,
            retries: BTreeMap::new(),
            first_attempts: Turns::default(),
            later_attempts: Turns::default(),
            failures_in_a_row: 0,
            not_before: Moment::default(),
        }
    }

    /// When a first attempt may begin, unless it must wait for one that is running.
    pub(super) fn next_first_attempt(&self) -> Moment {
        let turns = &self.first_attempts;
        if self.is_busy() || turns.running >= self.protocol.max_first_attempts() {
            return Moment::NEVER;
        }
        self.after_pause(turns, 1)
    }

    /// When a retry may begin, unless it must wait for an attempt that is running.
    pub(super) fn next_retry(&self) -> Moment {
        self.candidates().map(|(start, _)| start).min().unwrap_or(Moment::NEVER)
    }

    /// The retry that is to begin `now`, if any.
    pub(super) fn take_retry(&mut self, now: Moment) -> Option<Batch> {
        let (_, key) = self.candidates().find(|&(start, _)| start <= now)?;
        self.retries.remove(&key)
    }

    pub(super) fn begin(&mut self, batch: &Batch) {
        self.turns_of(batch).running += 1;
    }

    /// Frees the turn that an attempt had.
    pub(super) fn end(&mut self, batch: &Batch) {
        self.turns_of(batch).running -= 1;
    }

    pub(super) fn handle_success(&mut self) {
        self.failures_in_a_row = 0;
        self.first_attempts.failed = None;
        self.later_attempts.failed = None;
    }

    /// Has what is left of a `failed` batch tried again, in `parts`. If the fault `may_be_in_batch`,
    /// the parts go at once, so that the sound notices are soon delivered. If the receiver has refused
    /// much in a row, they go at the pace of first attempts.
    pub(super) fn handle_failure(
        &mut self,
        now: Moment,
        failed: &Batch,
        parts: Vec<Vec<u64>>,
        may_be_in_batch: bool,
    ) {
        self.failures_in_a_row = self.failures_in_a_row.saturating_add(1);
        let is_searching = may_be_in_batch && self.failures_in_a_row < MAX_QUICK_RETRIES;
        if !is_searching && self.protocol.has_one_receiver() {
            self.turns_of(failed).failed = Some(now);
        }
        let mut failures = MAX_FAILURES.min(failed.failures + 1);
        let mut due = now + longest_wait(failures).mul_f64(0.5 + fastrand::f64() / 2.0);
        if may_be_in_batch && failed.numbers.len() > 1 {
            // With one due time they go oldest first, which comes to a sound part soonest.
            failures = 1;
            due = Moment::default();
        }
        for numbers in parts {
            if let Some(&first) = numbers.first() {
                self.retries.insert((failures, due, first), Batch { numbers, failures });
            }
        }
    }

    pub(super) fn handle_retry_after(&mut self, now: Moment, asked: Duration) {
        self.not_before = self.not_before.max(now + asked.min(MAX_RETRY_AFTER));
    }

    /// The first retry for each count of failures, fewest first, with when it may begin.
    fn candidates(&self) -> impl Iterator<Item = (Moment, (u32, Moment, u64))> {
        let has_turn = !self.is_busy() && self.later_attempts.running < self.protocol.max_retries();
        (1..=MAX_FAILURES).filter(move |_| has_turn).filter_map(|failures| {
            let of_count = (failures, Moment::default(), 0)..(failures + 1, Moment::default(), 0);
            let (&key @ (_, due, _), _) = self.retries.range(of_count).next()?;
            Some((due.max(self.after_pause(&self.later_attempts, failures)), key))
        })
    }

    /// The pause after a failure, before a batch that has had so many `failures`. So a receiver that
    /// fails everything gets ever fewer retries, however much is waiting.
    fn after_pause(&self, turns: &Turns, failures: u32) -> Moment {
        let pause = longest_wait(failures.min(self.failures_in_a_row)) / 2;
        turns.failed.map_or(self.not_before, |failed| self.not_before.max(failed + pause))
    }

    fn is_busy(&self) -> bool {
        self.first_attempts.running + self.later_attempts.running >= self.protocol.max_attempts()
    }

    fn turns_of(&mut self, batch: &Batch) -> &mut Turns {
        if batch.failures == 0 { &mut self.first_attempts } else { &mut self.later_attempts }
    }
}

fn longest_wait(failures: u32) -> Duration {
    LAST_WAIT.min(FIRST_WAIT * (1 << failures.saturating_sub(1)))
}
