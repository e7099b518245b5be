//! Maintenance windows, which hold actions and never phi.

use std::{
    collections::BTreeMap,
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Serialize};

use crate::{
    actions::notice::random_id,
    monitor::{ClientId, Labels},
    store::{Document, Edits},
};

/// Each transition is held against all of them.
const MAX_SILENCES: usize = 10_000;

#[derive(Debug, thiserror::Error)]
#[error("there are {MAX_SILENCES} silences already: silence by label, or let some expire")]
pub(crate) struct TooManySilences;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Silence {
    pub(crate) id: String,
    /// It covers the clients that have this id, if it is set, and all of these labels.
    pub(crate) client: Option<ClientId>,
    pub(crate) labels: Labels,
    pub(crate) comment: String,
    pub(crate) author: String,
    pub(crate) expires: SystemTime,
    /// Ended by hand. It is kept until it expires, so that no older copy can bring it back.
    pub(crate) lifted: bool,
}

impl Document for Silence {
    const KIND: &str = "silence";
}

impl Silence {
    pub(crate) fn new(client: Option<ClientId>, labels: Labels, duration: Duration) -> Self {
        Self {
            id: random_id(),
            client,
            labels,
            comment: String::new(),
            author: String::new(),
            expires: SystemTime::now() + duration,
            lifted: false,
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Silences(BTreeMap<String, Silence>);

impl Silences {
    pub(crate) fn new(stored: Vec<Silence>) -> Self {
        Self(stored.into_iter().map(|silence| (silence.id.clone(), silence)).collect())
    }

    /// Adds a silence, or takes the news that it was lifted.
    pub(crate) fn put(
        &mut self,
        silence: Silence,
        edits: &mut Edits,
    ) -> Result<(), TooManySilences> {
        match self.0.get(&silence.id) {
            None if self.0.len() >= MAX_SILENCES => return Err(TooManySilences),
            Some(known) if known.lifted || !silence.lifted => return Ok(()),
            _ => {}
        }
        edits.put(silence.id.clone(), &silence);
        self.0.insert(silence.id.clone(), silence);
        Ok(())
    }

    /// Drops those that have expired, and says whether there were any.
    pub(crate) fn expire(&mut self, now: SystemTime, edits: &mut Edits) -> bool {
        let before = self.0.len();
        for (id, _) in self.0.extract_if(.., |_, silence| silence.expires <= now) {
            edits.remove::<Silence>(id);
        }
        self.0.len() < before
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &Silence> {
        self.0.values()
    }

    pub(crate) fn cover(&self, client: &ClientId, labels: &Labels) -> bool {
        self.all().any(|silence| {
            let is_named = silence.client.as_ref().is_none_or(|id| id == client);
            !silence.lifted && is_named && labels.matches(&silence.labels)
        })
    }
}
