//! A client outside any table: as it is stored, and as it is handed from one table to another.

use std::{
    net::SocketAddr,
    time::{Duration, SystemTime},
};

use super::{ClientId, Clues, CrashLoop, InstanceId, Labels, LevelName, Pace, unix_micros};

/// A beat that has come this long before a removal may still be taken after it.
const CROSSING: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SavedClient {
    pub(crate) id: ClientId,
    pub(crate) labels: Labels,
    pub(crate) level: LevelName,
    /// What entered that level, if it is raised and that is known.
    pub(crate) level_fingerprint: Option<u64>,
    /// Whether it has beaten since its level was first raised.
    pub(crate) has_beaten_again: bool,
    /// The level that its lead has announced, if that is another.
    pub(crate) announced: Option<LevelName>,
    /// Whether no lead is known to have announced that it has joined.
    pub(crate) is_new: bool,
    /// That of its last transition.
    pub(crate) serial: u64,
    pub(crate) instance: Option<InstanceId>,
    pub(crate) pid: Option<u32>,
    pub(crate) peer: Option<SocketAddr>,
    pub(crate) pace: Option<Pace>,
    /// What the detector has learnt.
    pub(crate) rhythm: Vec<u8>,
    pub(crate) confidence: f64,
    /// The real time since the last beat.
    pub(crate) age: Duration,
    /// The part of `age` that counts.
    pub(crate) silence: Duration,
    /// How much longer a grace keeps that from growing.
    pub(crate) pause: Duration,
    /// How much is left of its grace, if it has had that since its last beat.
    pub(crate) grace: Option<Duration>,
    /// How much is left of one that has delayed no level so far. A restart gives a new one, so this is
    /// not stored.
    pub(crate) unused_grace: Duration,
    /// Whether it has also been excused a beat that an outage swallowed.
    pub(crate) has_lost_beat: bool,
    /// Whether those times go on running once it is stored. If not, it was beating on time, and
    /// will have beaten again by when it is read back.
    pub(crate) is_overdue: bool,
    /// False if it may have beaten after `last_beat_time`, in a run that did not save that.
    pub(crate) is_last_beat_certain: bool,
    pub(crate) last_beat_time: Option<SystemTime>,
    pub(crate) clues: Option<Box<Clues>>,
    pub(crate) crash_loop: Option<Box<CrashLoop>>,
    pub(crate) restarts: u32,
    pub(crate) flaps: u32,
}

impl SavedClient {
    /// A client that has never beaten.
    pub(super) fn unheard(id: ClientId, labels: Labels, confidence: f64) -> Self {
        Self {
            id,
            labels,
            level: LevelName::Healthy,
            level_fingerprint: None,
            has_beaten_again: false,
            announced: None,
            is_new: true,
            serial: 0,
            instance: None,
            pid: None,
            peer: None,
            pace: None,
            rhythm: Vec::new(),
            confidence,
            age: Duration::ZERO,
            silence: Duration::ZERO,
            pause: Duration::ZERO,
            grace: None,
            unused_grace: Duration::ZERO,
            has_lost_beat: false,
            is_overdue: false,
            is_last_beat_certain: true,
            last_beat_time: None,
            clues: None,
            crash_loop: None,
            restarts: 0,
            flaps: 0,
        }
    }

    /// Whether its last beat was one.
    pub(super) fn has_said_goodbye(&self) -> bool {
        let is_awaited = self.clues.as_ref().is_some_and(|clues| clues.back_within.is_some());
        self.level == LevelName::Departed || is_awaited
    }

    /// Whether nothing shows that it was there after `time`. A level may have been raised since by a
    /// table that had not heard of its removal, so that shows nothing of a client that has beaten. A
    /// recovery or a joining does, unless its beat is known to be from well before.
    pub(crate) fn is_older_than(&self, time: SystemTime) -> bool {
        let has_changed = self.serial >= unix_micros(time);
        let is_back = |last| {
            let is_stale = self.is_last_beat_certain && last + CROSSING <= time;
            has_changed && self.level == LevelName::Healthy && !is_stale
        };
        match self.last_beat_time {
            Some(last) => last <= time && !is_back(last),
            None => !has_changed,
        }
    }
}

/// What a client is owed after the monitor has been down.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Restart {
    /// How long that was, at the most.
    pub(crate) downtime: Duration,
    /// How long a client may take to reconnect.
    pub(crate) grace: Duration,
}

/// What to allow for when another table's copy of a client is taken in.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Allowance {
    /// How long the copy may have been on its way. Its client seems to have beaten that much later.
    pub(crate) transit: Duration,
    /// How long a client may take to reconnect.
    pub(crate) grace: Duration,
}
