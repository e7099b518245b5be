//! A client's place on its ladder: how it comes down, and where it lands when the ladder changes.
//!
//! Phi drops to nothing at every beat, so it cannot tell by itself that a client has recovered.
//! That takes a streak of timely beats.

use std::time::Duration;

use super::{Ladder, Level, LevelName, Moment, evidence::Evidence, gap::Gap};
use crate::detector::Phi;

#[derive(Clone, Debug, Default)]
pub(super) struct LevelState {
    /// 0 is healthy.
    pub(super) rank: usize,
    /// That of the client's last transition.
    pub(super) serial: u64,
    pub(super) flaps: u32,
    /// How many of its levels it has entered since its last beat.
    entered: u16,
    /// Present from the first beat after a level was entered until the client is healthy.
    streak: Option<Streak>,
}

/// Timely beats in a row.
#[derive(Clone, Copy, Debug, Default)]
struct Streak {
    beats: u32,
    worst_phi: Phi,
    longest_gap: Duration,
}

impl Streak {
    fn is_timely_for(&self, level: &Level) -> bool {
        self.worst_phi < level.clear_phi && level.silence.is_none_or(|max| self.longest_gap < max)
    }

    fn clears(&self, level: &Level, confidence: f64) -> bool {
        self.is_timely_for(level)
            && self.beats >= level.recover_beats
            && level.confidence.is_none_or(|floor| confidence > floor)
    }
}

impl LevelState {
    /// Its rank is to be set with [`Self::change_ladder`].
    pub(super) fn restore(serial: u64, flaps: u32, has_beaten_again: bool) -> Self {
        Self { rank: 0, serial, flaps, entered: 0, streak: has_beaten_again.then(Streak::default) }
    }

    /// Whether the client has beaten since its level was first raised.
    pub(super) fn has_beaten_again(&self) -> bool {
        self.streak.is_some()
    }

    pub(super) fn move_to(&mut self, rank: usize) {
        self.rank = rank;
        if rank == 0 {
            self.streak = None;
        }
    }

    /// Enters the next level, for want of a beat.
    pub(super) fn rise(&mut self) {
        self.rank += 1;
        self.entered = self.entered.saturating_add(1);
    }

    /// The levels of `ladder` that it has entered since the last call.
    pub(super) fn take_entered<'a>(&mut self, ladder: &'a Ladder) -> &'a [Level] {
        let entered = std::mem::take(&mut self.entered).into();
        &ladder.levels()[self.rank.saturating_sub(entered)..self.rank]
    }

    /// Finds the rank on the ladder of `evidence` for a client that was at the level `name`. That
    /// level's [`Level::fingerprint`] was `before`, and it had `entered` those levels on its way
    /// there, as far as these are known.
    ///
    /// This is the one rule for a reload, a restart, new labels and a handover. A client keeps its
    /// level if the new ladder has the same one. One that is already recovering keeps the highest of
    /// its levels that the new ladder has by name. Otherwise it gets what the time since its last
    /// beat has earned. Levels above a name that is kept are entered in turn, as they fall due.
    pub(super) fn change_ladder(
        &mut self,
        now: Moment,
        name: &LevelName,
        before: Option<u64>,
        entered: &[Level],
        evidence: &Evidence,
    ) {
        let ladder = &evidence.policy().ladder;
        let earned = || evidence.rank_reached(ladder, evidence.last_beat.elapsed(now));
        let rank = match ladder.rank_of(name) {
            _ if !matches!(name, LevelName::Raised(_)) => 0,
            None if self.has_beaten_again() => {
                let kept = entered.iter().rev().find_map(|level| ladder.rank_of(&level.name));
                earned().max(kept.unwrap_or(0))
            }
            None => earned(),
            Some(rank) => {
                let is_same = before.is_none() || before == ladder.at(rank).map(Level::fingerprint);
                if is_same || self.has_beaten_again() { rank } else { earned().min(rank) }
            }
        };
        if rank != self.rank {
            self.entered = 0;
        }
        self.move_to(rank);
    }

    /// Takes note of a gap, before the detector has learnt from it. One that was long enough for a
    /// level, in a client that was recovering, is a flap.
    pub(super) fn handle_gap(&mut self, gap: &Gap, evidence: &Evidence) {
        let ladder = &evidence.policy().ladder;
        if self.streak.is_some() && evidence.rank_reached(ladder, gap.length) > 0 {
            self.flaps = self.flaps.saturating_add(1);
        }
        self.begin_recovery();
    }

    /// Takes note that the client has been heard, if its level is raised.
    pub(super) fn begin_recovery(&mut self) {
        if self.rank > 0 {
            self.streak.get_or_insert_default();
        }
    }

    /// Counts the beat that ended `gap` toward a recovery. That waits while the level `is_held`.
    pub(super) fn handle_beat(
        &mut self,
        now: Moment,
        gap: &Gap,
        evidence: &Evidence,
        is_held: bool,
    ) {
        let ladder = &evidence.policy().ladder;
        let Some((level, streak)) = ladder.at(self.rank).zip(self.streak.as_mut()) else { return };
        streak.worst_phi = streak.worst_phi.max(gap.phi);
        streak.longest_gap = streak.longest_gap.max(gap.length);
        if !streak.is_timely_for(level) {
            *streak = Streak::default();
        } else if gap.is_spaced {
            streak.beats = streak.beats.saturating_add(1);
        }
        if is_held {
            return;
        }

        let confidence = evidence.confidence(now);
        let held = ladder.levels()[..self.rank].iter().rposition(|l| !streak.clears(l, confidence));
        self.move_to(held.map_or(0, |index| index + 1));
    }
}
