//! The sets of thresholds that watchers have brought, each with a journal of its crossings.
//!
//! Watchers with the same thresholds share a set. It outlives them for a while, so that a watch
//! that was cut can resume.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use parking_lot::RwLock;

use crate::{
    monitor::{Change, ClientEvent, Ladder, LevelName, Moment, ThresholdSetId},
    store::Journal,
};

/// Each set adds to the cost of every beat.
const MAX_SETS: usize = 16;

/// How long a set is kept after its last watcher.
pub(super) const LINGER: Duration = Duration::from_secs(60);

#[derive(Debug, thiserror::Error)]
#[error(
    "{MAX_SETS} different sets of thresholds are being watched already: \
     use one of those, or the configured levels"
)]
pub(crate) struct TooManyThresholdSets;

#[derive(Debug, Default)]
pub(super) struct CustomThresholds(RwLock<Vec<WatchedSet>>);

#[derive(Debug)]
struct WatchedSet {
    id: ThresholdSetId,
    ladder: Arc<Ladder>,
    /// Each watcher holds a reference too.
    journal: Arc<Journal>,
    last_watched: Moment,
}

impl WatchedSet {
    fn is_watched(&self) -> bool {
        Arc::strong_count(&self.journal) > 1
    }
}

impl CustomThresholds {
    pub(super) fn journal_of(&self, ladder: &Ladder) -> Option<Arc<Journal>> {
        let sets = self.0.read();
        sets.iter().find(|set| *set.ladder == *ladder).map(|set| set.journal.clone())
    }

    pub(super) fn is_full(&self) -> bool {
        self.0.read().len() >= MAX_SETS
    }

    pub(super) fn add(&self, now: Moment, ladder: Arc<Ladder>) -> (ThresholdSetId, Arc<Journal>) {
        let journal = Arc::new(Journal::new());
        let id = ThresholdSetId(journal.head().journal);
        self.0.write().push(WatchedSet { id, ladder, journal: journal.clone(), last_watched: now });
        (id, journal)
    }

    /// Removes the sets that nobody has watched for `time`, and names them.
    pub(super) fn remove_unwatched(&self, now: Moment, time: Duration) -> Vec<ThresholdSetId> {
        let mut sets = self.0.write();
        for set in sets.iter_mut().filter(|set| set.is_watched()) {
            set.last_watched = now;
        }
        let is_abandoned =
            |set: &mut WatchedSet| !set.is_watched() && now.since(set.last_watched) >= time;
        sets.extract_if(.., is_abandoned).map(|set| set.id).collect()
    }

    /// Gives a crossing to its own set, and a client's joining, new labels or removal to all.
    pub(super) fn publish(&self, time: SystemTime, event: &ClientEvent) {
        let mut event = event.clone();
        if let Change::Relabelled { level: level @ LevelName::Raised(_), .. } = &mut event.change {
            // New labels come with a beat, which clears every custom threshold.
            *level = LevelName::Healthy;
        }
        let for_all = !matches!(event.change, Change::Level(_));
        for set in self.0.read().iter().filter(|set| for_all || event.thresholds == Some(set.id)) {
            set.journal.append(time, event.clone(), None);
        }
    }
}
