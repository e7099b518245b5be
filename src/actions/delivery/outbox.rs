//! One action's notices that are waiting to be delivered, in order, and how they are stored.
//!
//! A subject is taken while some of its notices are in a batch. Its later ones wait until it is
//! given back, and no other subject's do.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::SystemTime,
};

use serde::{Deserialize, Serialize};

use crate::{
    actions::notice::{Notice, Subject},
    store::{Document, Edits},
};

/// Its fields are stored.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct QueuedNotice {
    pub(crate) action: String,
    pub(super) number: u64,
    #[serde(rename = "posted")]
    pub(crate) queued: SystemTime,
    pub(crate) notice: Notice,
}

impl Document for QueuedNotice {
    const KIND: &str = "letter";
}

impl QueuedNotice {
    pub(crate) fn key(&self) -> String {
        format!("{:?} {:020}", self.action, self.number)
    }

    /// Gives it up, since its action is no longer configured.
    pub(crate) fn discard(self, edits: &mut Edits) {
        let id = self.notice.id();
        tracing::error!(action = self.action, id, "a notice was given up: its action is gone");
        edits.remove::<Self>(self.key());
    }
}

/// Notices go by their numbers, which rise as they are queued.
#[derive(Debug, Default)]
pub(super) struct Outbox {
    notices: BTreeMap<u64, QueuedNotice>,
    by_subject: BTreeSet<(Subject, u64)>,
    /// The first notice of each subject that is not taken.
    ready: BTreeSet<u64>,
}

impl Outbox {
    /// Its number must be higher than those that are here.
    pub(super) fn insert(&mut self, queued: QueuedNotice) {
        let subject = queued.notice.subject();
        if !self.has(&subject) {
            self.ready.insert(queued.number);
        }
        self.by_subject.insert((subject, queued.number));
        self.notices.insert(queued.number, queued);
    }

    /// Takes the oldest notices that are ready, for as long as `fits` says so, and their subjects.
    pub(super) fn take_batch(&mut self, mut fits: impl FnMut(&Notice) -> bool) -> Vec<u64> {
        let mut batch = Vec::new();
        let mut followers = Vec::new();
        while let Some(&number) = self.ready.first() {
            let notice = &self.notices[&number].notice;
            if !fits(notice) {
                break;
            }
            let follower = self.first_of(notice.subject(), number + 1);
            self.ready.remove(&number);
            self.ready.extend(follower);
            followers.extend(follower);
            batch.push(number);
        }
        for follower in followers {
            self.ready.remove(&follower);
        }
        batch
    }

    pub(super) fn give_back(&mut self, subject: Subject) {
        self.ready.extend(self.first_of(subject, 0));
    }

    pub(super) fn give_all_back(&mut self) {
        for subject in
            self.by_subject.iter().map(|(subject, _)| subject.clone()).collect::<Vec<_>>()
        {
            self.give_back(subject);
        }
    }

    /// Removes a notice whose subject is taken.
    pub(super) fn remove(&mut self, number: u64, edits: &mut Edits) -> Option<QueuedNotice> {
        let queued = self.notices.remove(&number)?;
        self.by_subject.remove(&(queued.notice.subject(), number));
        edits.remove::<QueuedNotice>(queued.key());
        Some(queued)
    }

    /// Removes all of a subject's notices, whether or not it is taken.
    pub(super) fn withdraw(&mut self, subject: &Subject, edits: &mut Edits) -> Vec<QueuedNotice> {
        let mut withdrawn = Vec::new();
        while let Some(number) = self.first_of(subject.clone(), 0) {
            self.ready.remove(&number);
            withdrawn.extend(self.remove(number, edits));
        }
        withdrawn
    }

    pub(super) fn contains(&self, number: u64) -> bool {
        self.notices.contains_key(&number)
    }

    /// Oldest first.
    pub(super) fn notices_of(&self, subject: &Subject) -> impl Iterator<Item = &QueuedNotice> {
        let numbers = self.by_subject.range((subject.clone(), 0)..=(subject.clone(), u64::MAX));
        numbers.map(|&(_, number)| self.get(number))
    }

    pub(super) fn get(&self, number: u64) -> &QueuedNotice {
        &self.notices[&number]
    }

    pub(super) fn has(&self, subject: &Subject) -> bool {
        self.first_of(subject.clone(), 0).is_some()
    }

    pub(super) fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    pub(super) fn len(&self) -> usize {
        self.notices.len()
    }

    pub(super) fn oldest(&self) -> Option<&QueuedNotice> {
        self.notices.values().next()
    }

    /// Gives up all that is waiting.
    pub(super) fn discard(self, edits: &mut Edits) {
        for queued in self.notices.into_values() {
            queued.discard(edits);
        }
    }

    fn first_of(&self, subject: Subject, from: u64) -> Option<u64> {
        let mut numbers = self.by_subject.range((subject.clone(), from)..=(subject, u64::MAX));
        numbers.next().map(|&(_, number)| number)
    }
}
