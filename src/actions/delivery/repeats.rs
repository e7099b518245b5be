//! Says the same again, to a receiver that forgets.
//!
//! Alertmanager keeps alerts only in memory, and takes one that is not repeated to be over. Its API
//! asks for firing alerts again and again, and for resolved ones for five minutes.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Serialize};

use super::QueuedNotice;
use crate::{
    actions::notice::{ClientNotice, Notice, Subject},
    monitor::{Moment, Time},
    store::{Document, Edits},
};

const PERIOD: Duration = Duration::from_secs(30);
const RESOLVED_LIFE: Duration = Duration::from_secs(300);

/// How many subjects' resolved notices are kept, and how many for each.
const MAX_SUBJECTS: usize = 250_000;
const MAX_PER_SUBJECT: usize = 16;

/// What an action has been told has begun, and that has not ended.
pub(crate) trait Firing {
    fn subjects(&self) -> Vec<Subject>;

    fn notices(&self, subject: &Subject) -> Vec<Notice>;

    /// Whether it is for this monitor to repeat them.
    fn is_repeated_here(&self, subject: &Subject) -> bool;

    /// Whether those are sure to be all, so that it is safe to repeat the end of any other.
    fn is_current(&self, subject: &Subject) -> bool;
}

/// A notice that has ended something. It counts as queued from when it left the outbox.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct ResolvedNotice(pub(crate) QueuedNotice);

impl Document for ResolvedNotice {
    const KIND: &str = "resolved";
}

impl ResolvedNotice {
    pub(crate) fn discard(self, edits: &mut Edits) {
        edits.remove::<Self>(self.0.key());
    }

    /// What it ends, apart from what is `firing` again.
    fn still_resolved(&self, firing: &[Notice]) -> Option<Notice> {
        match &self.0.notice {
            Notice::Event(event) => {
                let is_again = |open: &Notice| matches!(open, Notice::Event(open) if open.key() == event.key());
                (!firing.iter().any(is_again)).then(|| self.0.notice.clone())
            }
            Notice::Transition(notice) => {
                let mut ends = notice.ends.clone();
                for open in firing {
                    if let Notice::Transition(ClientNotice { transition: open, .. }) = open {
                        ends.retain(|ended| ended.to != open.to || ended.labels != open.labels);
                    }
                }
                (!ends.is_empty())
                    .then(|| Notice::Transition(ClientNotice::new(notice.transition.clone(), ends)))
            }
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Repeats {
    resolved: BTreeMap<Subject, Vec<ResolvedNotice>>,
    /// The subjects that the present round has yet to repeat.
    round: BTreeSet<Subject>,
    next_round: Moment,
}

impl Repeats {
    pub(super) fn restore(&mut self, resolved: ResolvedNotice) {
        self.resolved.entry(resolved.0.notice.subject()).or_default().push(resolved);
    }

    /// Takes a notice that has left the outbox, delivered or not.
    pub(super) fn remember(&mut self, queued: QueuedNotice, now: SystemTime, edits: &mut Edits) {
        let has_end = match &queued.notice {
            Notice::Transition(notice) => !notice.ends.is_empty(),
            Notice::Event(event) => event.ended.is_some(),
        };
        if !has_end || self.resolved.len() >= MAX_SUBJECTS {
            return;
        }
        let resolved = ResolvedNotice(QueuedNotice { queued: now, ..queued });
        edits.put(resolved.0.key(), &resolved);
        let of_subject = self.resolved.entry(resolved.0.notice.subject()).or_default();
        of_subject.push(resolved);
        if of_subject.len() > MAX_PER_SUBJECT {
            of_subject.remove(0).discard(edits);
        }
    }

    /// When there may be something to repeat.
    pub(super) fn next_due(&self) -> Moment {
        if self.round.is_empty() { self.next_round } else { Moment::default() }
    }

    /// The next notices to repeat, for as long as `fits` says so. A subject that `is_waiting` to be
    /// told something newer is left out.
    pub(super) fn take_batch(
        &mut self,
        time: Time,
        firing: &dyn Firing,
        is_waiting: impl Fn(&Subject) -> bool,
        mut fits: impl FnMut(&[Notice]) -> bool,
        edits: &mut Edits,
    ) -> Vec<Notice> {
        if self.round.is_empty() && self.next_round <= time.now.real {
            self.next_round = time.now.real + PERIOD;
            self.expire(time.wall, edits);
            self.round =
                firing.subjects().into_iter().chain(self.resolved.keys().cloned()).collect();
        }
        let mut batch = Vec::new();
        while let Some(subject) = self.round.first() {
            let notices =
                if is_waiting(subject) { Vec::new() } else { self.notices(subject, firing) };
            if !fits(&notices) {
                break;
            }
            batch.extend(notices);
            self.round.pop_first();
        }
        batch
    }

    /// Has the subjects of `notices` repeated once more in this round.
    pub(super) fn put_back(&mut self, notices: &[Notice]) {
        self.round.extend(notices.iter().map(Notice::subject));
    }

    pub(super) fn discard(self, edits: &mut Edits) {
        for resolved in self.resolved.into_values().flatten() {
            resolved.discard(edits);
        }
    }

    fn notices(&self, subject: &Subject, firing: &dyn Firing) -> Vec<Notice> {
        if !firing.is_current(subject) {
            return Vec::new();
        }
        let open = firing.notices(subject);
        let resolved = self.resolved.get(subject).into_iter().flatten();
        let mut notices: Vec<_> = resolved.filter_map(|one| one.still_resolved(&open)).collect();
        if firing.is_repeated_here(subject) {
            notices.extend(open);
        }
        notices
    }

    fn expire(&mut self, now: SystemTime, edits: &mut Edits) {
        let is_old = |resolved: &mut ResolvedNotice| resolved.0.queued + RESOLVED_LIFE <= now;
        for of_subject in self.resolved.values_mut() {
            for resolved in of_subject.extract_if(.., is_old) {
                resolved.discard(edits);
            }
        }
        self.resolved.retain(|_, of_subject| !of_subject.is_empty());
    }
}
