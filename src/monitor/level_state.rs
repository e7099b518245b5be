//! A client's place on its ladder, and the hysteresis that governs coming down.
//!
//! Phi drops to nothing at every beat, so it cannot tell by itself that a client has recovered.
//! That takes a streak of timely beats.

use std::time::Duration;

use super::{Level, Moment, evidence::Evidence};
use crate::detector::Phi;

#[derive(Clone, Debug, Default)]
pub(super) struct LevelState {
    /// 0 is healthy.
    pub(super) rank: usize,
    /// How many transitions the client has made.
    pub(super) serial: u32,
    pub(super) flaps: u32,
    /// Present from the first beat after a level was entered until the client is healthy.
    streak: Option<Streak>,
}

/// Timely beats in a row.
#[derive(Clone, Copy, Debug, Default)]
struct Streak {
    beats: u32,
    worst_phi: Phi,
    longest_gap: Duration,
    last_counted: Moment,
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
    pub(super) fn restore(rank: usize, serial: u32, flaps: u32) -> Self {
        Self { rank, serial, flaps, streak: None }
    }

    pub(super) fn move_to(&mut self, rank: usize) {
        self.rank = rank;
        if rank == 0 {
            self.streak = None;
        }
    }

    /// Counts a flap if a client that was recovering has left a `gap` that is long enough for a
    /// level. Call it before the detector has learnt from the gap.
    pub(super) fn handle_gap(&mut self, gap: Duration, evidence: &Evidence) {
        if self.streak.is_some() && evidence.rank_reached(&evidence.policy().ladder, gap) > 0 {
            self.flaps = self.flaps.saturating_add(1);
        }
    }

    /// Counts a beat that ended a `gap` in which suspicion had risen to `phi`.
    pub(super) fn handle_beat(
        &mut self,
        now: Moment,
        gap: Duration,
        phi: Phi,
        evidence: &Evidence,
    ) {
        let ladder = &evidence.policy().ladder;
        let Some(level) = ladder.at(self.rank) else { return };

        let fresh = Streak { last_counted: now, ..Streak::default() };
        let streak = self.streak.get_or_insert_default();
        streak.worst_phi = streak.worst_phi.max(phi);
        streak.longest_gap = streak.longest_gap.max(gap);
        if !streak.is_timely_for(level) {
            *streak = fresh;
        } else if !evidence.is_burst(now.since(streak.last_counted)) {
            streak.beats = streak.beats.saturating_add(1);
            streak.last_counted = now;
        }

        let confidence = evidence.confidence(now);
        let held = ladder.levels()[..self.rank].iter().rposition(|l| !streak.clears(l, confidence));
        self.move_to(held.map_or(0, |index| index + 1));
    }
}
