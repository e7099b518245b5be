//! Where a client stands, which is what its incidents are compared with.

use std::time::SystemTime;

use crate::{
    actions::notice::{ID_SEPARATOR, RecordedTransition, random_id},
    monitor::{
        Change, Client, ClientId, FORGOTTEN, Labels, Ladder, LevelName, Moment, Reason, Rules,
    },
    store::{Position, Record},
};

#[derive(Clone, Debug)]
pub(crate) struct ClientState {
    /// What brought it to its level.
    pub(crate) transition: RecordedTransition,
    /// The names of its levels, lowest first.
    ladder: Vec<LevelName>,
    /// Whether it may be beating again, and so is not to be paged for just now. After a record it may
    /// be, unless it has gone up its ladder.
    pub(crate) is_recovering: bool,
    /// Whether another monitor may know it to be at a higher level, which this one has yet to reach.
    pub(crate) may_be_higher: bool,
    /// False if it was looked up. Then `transition` is made up, and says only where the client is.
    pub(crate) is_announced: bool,
}

impl ClientState {
    /// As a record of the journal leaves it. `None` if the record is no transition or removal.
    pub(crate) fn after(record: &Record, rules: &Rules) -> Option<Self> {
        let entry = record.event.change.history_entry()?;
        let mut state = Self {
            transition: RecordedTransition {
                id: record.id().to_string(),
                client: record.event.client.clone(),
                labels: record.event.labels.clone(),
                from: entry.from.to_owned(),
                to: entry.to.to_owned(),
                rank: if let Change::Level(change) = &record.event.change {
                    change.rank
                } else {
                    0
                },
                phi: entry.phi.get(),
                failure: entry.failure.to_owned(),
                time: record.time,
            },
            ladder: names(&rules.policy_for(&record.event.labels).ladder),
            is_recovering: false,
            may_be_higher: false,
            is_announced: true,
        };
        let was_up = !matches!(entry.from.into(), LevelName::Raised(_));
        let has_risen = was_up
            || state.rank_of(entry.from).is_some_and(|from| Some(from) < state.rank_of(entry.to));
        state.is_recovering = state.transition.rank > 0 && !has_risen;
        Some(state)
    }

    /// As the table has it.
    pub(crate) fn of(client: &Client, now: Moment, time: SystemTime) -> Self {
        Self {
            transition: RecordedTransition {
                labels: client.labels().clone(),
                to: client.level().to_string(),
                rank: client.rank() as u32,
                phi: client.phi(now).get(),
                failure: Reason::or_empty(client.failure()),
                ..Self::removed(client.id().clone(), time).transition
            },
            ladder: names(&client.policy().ladder),
            is_recovering: client.is_recovering(now),
            may_be_higher: false,
            is_announced: false,
        }
    }

    /// Of a client that the table does not have.
    pub(crate) fn removed(client: ClientId, time: SystemTime) -> Self {
        let transition = RecordedTransition {
            id: random_id(),
            client,
            labels: Labels::default(),
            from: String::new(),
            to: FORGOTTEN.to_owned(),
            rank: 0,
            phi: 0.0,
            failure: String::new(),
            time,
        };
        Self {
            transition,
            ladder: Vec::new(),
            is_recovering: false,
            may_be_higher: false,
            is_announced: false,
        }
    }

    /// Like [`Self::removed`], for a removal that has this `id` in the history.
    pub(crate) fn removed_as(id: Position, client: ClientId, time: SystemTime) -> Self {
        let mut state = Self::removed(client, time);
        state.transition.id = id.to_string();
        state
    }

    /// Whether it has just been announced to have gone up its ladder.
    pub(crate) fn has_risen(&self) -> bool {
        self.is_announced && self.transition.rank > 0 && !self.is_recovering
    }

    /// `None` once it is removed.
    pub(super) fn labels(&self) -> Option<&Labels> {
        (self.transition.to != FORGOTTEN).then_some(&self.transition.labels)
    }

    /// `None` for a level that is not on its ladder.
    pub(super) fn rank_of(&self, level: &str) -> Option<usize> {
        self.ladder.iter().position(|name| name.as_str() == level).map(|index| index + 1)
    }

    /// Whether it is here neither at the raised `level` nor past it. A level that its ladder has
    /// lost says nothing of the client, which is clear of it only once it is clear of them all.
    pub(super) fn is_below(&self, level: &str) -> bool {
        match (self.rank_of(&self.transition.to), self.rank_of(level)) {
            (Some(present), Some(rank)) => present < rank,
            _ => self.transition.rank == 0,
        }
    }

    /// The raised levels that it is at or past, lowest first.
    pub(super) fn levels(&self) -> Vec<&str> {
        match self.rank_of(&self.transition.to) {
            _ if self.transition.rank == 0 => Vec::new(),
            Some(rank) => self.ladder[..rank].iter().map(LevelName::as_str).collect(),
            // The record is older than the ladder.
            None => vec![&self.transition.to],
        }
    }

    /// Whether it has just been announced to have risen to `level`.
    pub(super) fn is_entering(&self, level: &str) -> bool {
        self.is_announced && !self.is_recovering && self.transition.to == level
    }

    /// Its entering one of [`Self::levels`].
    pub(super) fn entering(&self, level: &str) -> RecordedTransition {
        let is_this_transition = self.is_announced && self.transition.to == level;
        let Some(rank) = self.rank_of(level).filter(|_| !is_this_transition) else {
            return self.transition.clone();
        };
        let below = self.ladder[..rank - 1].last().unwrap_or(&LevelName::Healthy);
        RecordedTransition {
            id: format!("{}{ID_SEPARATOR}{rank}", self.transition.id),
            from: below.to_string(),
            to: level.to_owned(),
            rank: rank as u32,
            ..self.transition.clone()
        }
    }
}

fn names(ladder: &Ladder) -> Vec<LevelName> {
    ladder.levels().iter().map(|level| level.name.clone()).collect()
}
