//! A watcher's custom thresholds, followed beside the configured levels.
//!
//! They have no hysteresis: phi crossing a threshold is reported, and the next beat clears it.

use std::{collections::HashMap, sync::Arc};

use super::{Change, Client, ClientEvent, Ladder, LevelName, Moment, ThresholdSetId, Transition};
use crate::detector::Phi;

#[derive(Debug)]
pub(super) struct ThresholdSet {
    pub(super) id: ThresholdSetId,
    ladder: Arc<Ladder>,
    /// By slot in the table, for the clients that are not healthy.
    levels: HashMap<usize, LevelName>,
}

impl ThresholdSet {
    /// Starts from the levels that `clients` have reached by `now`.
    pub(super) fn new<'a>(
        id: ThresholdSetId,
        ladder: Arc<Ladder>,
        now: Moment,
        clients: impl Iterator<Item = (usize, &'a Client)>,
    ) -> Self {
        let level_of = |client: &Client| client.name_of(&ladder, client.rank_on(&ladder, now));
        let levels = clients.map(|(slot, client)| (slot, level_of(client)));
        let levels = levels.filter(|(_, level)| *level != LevelName::Healthy).collect();
        Self { id, ladder, levels }
    }

    /// Takes note of a beat that ended a suspicion of `phi`, or of a goodbye.
    pub(super) fn handle_beat(
        &mut self,
        now: Moment,
        slot: usize,
        client: &Client,
        phi: Phi,
        events: &mut Vec<ClientEvent>,
    ) {
        let to = if client.has_departed() { LevelName::Departed } else { LevelName::Healthy };
        self.enter(now, slot, client, to, phi, events);
    }

    /// Crosses the thresholds that are due, and says when the next one is.
    pub(super) fn advance(
        &mut self,
        now: Moment,
        slot: usize,
        client: &Client,
        events: &mut Vec<ClientEvent>,
    ) -> Moment {
        let mut rank = self.levels.get(&slot).and_then(|l| self.ladder.rank_of(l)).unwrap_or(0);
        loop {
            rank += 1;
            match client.due_at(&self.ladder, rank) {
                Some(due) if due <= now => {
                    let to = self.ladder.name(rank);
                    self.enter(due, slot, client, to, client.phi_on(&self.ladder, due), events);
                }
                due => return due.unwrap_or(Moment::NEVER),
            }
        }
    }

    pub(super) fn forget(&mut self, slot: usize) {
        self.levels.remove(&slot);
    }

    fn enter(
        &mut self,
        due: Moment,
        slot: usize,
        client: &Client,
        to: LevelName,
        phi: Phi,
        events: &mut Vec<ClientEvent>,
    ) {
        let from = match to {
            LevelName::Healthy => self.levels.remove(&slot),
            _ => self.levels.insert(slot, to.clone()),
        };
        let from = from.unwrap_or(LevelName::Healthy);
        if from != to && client.is_led_here() {
            let rank = self.ladder.rank_of(&to).unwrap_or(0) as u32;
            let failure = client.failure().filter(|_| rank > 0).cloned();
            let transition = Transition { from, to, rank, serial: 0, phi, failure };
            let event = client.event(due, Change::Level(transition));
            events.push(ClientEvent { thresholds: Some(self.id), ..event });
        }
    }
}
