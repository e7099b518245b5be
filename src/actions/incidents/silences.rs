//! Maintenance windows, which hold actions and never phi.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::SystemTime,
};

use serde::{Deserialize, Serialize};

use crate::{
    actions::notice::random_id,
    monitor::{ClientId, Labels},
    store::{Document, Edits},
};

/// How many may be in force. As many again are remembered after they were lifted.
const MAX_SILENCES: usize = 10_000;

#[derive(Debug, thiserror::Error)]
#[error("there are {MAX_SILENCES} silences already: silence by label, or remove some")]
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
    /// Set if it expired about when a monitor restarted, and so goes on holding until then.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) prolonged: Option<SystemTime>,
}

impl Document for Silence {
    const KIND: &str = "silence";
}

impl Silence {
    pub(crate) fn new(client: Option<ClientId>, labels: Labels, expires: SystemTime) -> Self {
        Self {
            id: random_id(),
            client,
            labels,
            comment: String::new(),
            author: String::new(),
            expires,
            lifted: false,
            prolonged: None,
        }
    }

    pub(crate) fn holds_until(&self) -> SystemTime {
        self.prolonged.unwrap_or(self.expires)
    }

    fn key(&self) -> (SystemTime, String) {
        (self.holds_until(), self.id.clone())
    }
}

#[derive(Debug, Default)]
pub(crate) struct Silences {
    by_id: BTreeMap<String, Silence>,
    /// The labels of those that hold, by their client and then their id.
    by_client: BTreeMap<Option<ClientId>, BTreeMap<String, Labels>>,
    /// The ids of those in force and of those that were lifted, by when they end.
    in_force: BTreeSet<(SystemTime, String)>,
    lifted: BTreeSet<(SystemTime, String)>,
    /// Oldest first.
    ended: VecDeque<Ended>,
}

/// A silence that is over. It holds until the journal's records from its time have been read.
#[derive(Debug)]
struct Ended {
    id: String,
    client: Option<ClientId>,
    /// The sequence number that none of those comes after, once it is known.
    last_record: Option<u64>,
}

impl Silences {
    pub(crate) fn new(stored: Vec<Silence>) -> Self {
        let mut silences = Self::default();
        for silence in stored {
            silences.insert(silence);
        }
        silences
    }

    /// Adds a silence, or takes the news that it was lifted or prolonged.
    pub(crate) fn put(
        &mut self,
        silence: Silence,
        edits: &mut Edits,
    ) -> Result<(), TooManySilences> {
        match self.by_id.get(&silence.id) {
            None if !silence.lifted && self.count() >= MAX_SILENCES => return Err(TooManySilences),
            Some(known) if known.lifted => return Ok(()),
            Some(known) if !silence.lifted && silence.prolonged <= known.prolonged => return Ok(()),
            _ => self.replace(silence, edits),
        }
        if self.lifted.len() > MAX_SILENCES
            && let Some((_, first_to_expire)) = self.lifted.first().cloned()
        {
            self.remove(&first_to_expire, edits);
        }
        Ok(())
    }

    /// Has those that would end before `until` hold until then, unless they have had that already,
    /// and gives them.
    pub(crate) fn prolong(&mut self, until: SystemTime, edits: &mut Edits) -> Vec<Silence> {
        let ends_too_soon =
            |silence: &&Silence| silence.expires < until && silence.prolonged.is_none();
        let prolong = |silence: &Silence| Silence { prolonged: Some(until), ..silence.clone() };
        let prolonged: Vec<_> = self.in_force().filter(ends_too_soon).map(prolong).collect();
        for silence in &prolonged {
            self.replace(silence.clone(), edits);
        }
        prolonged
    }

    /// Ends those that have expired.
    pub(crate) fn expire(&mut self, now: SystemTime, edits: &mut Edits) {
        let expired = [&self.in_force, &self.lifted]
            .into_iter()
            .flat_map(|ids| ids.iter().take_while(|(expires, _)| *expires <= now));
        for id in expired.map(|(_, id)| id.clone()).collect::<Vec<_>>() {
            self.remove(&id, edits);
        }
    }

    /// Has those that are over let go, and says whether any did. The journal has been `read` up to
    /// that sequence number, and goes up to the `newest`.
    pub(crate) fn release(&mut self, read: u64, newest: u64) -> bool {
        for ended in &mut self.ended {
            ended.last_record.get_or_insert(newest);
        }
        let waiting = self.ended.len();
        while let Some(Ended { id, client, .. }) =
            self.ended.pop_front_if(|ended| ended.last_record <= Some(read))
        {
            let is_prolonged = self.get(&id).is_some();
            if let Some(of_client) = self.by_client.get_mut(&client).filter(|_| !is_prolonged) {
                of_client.remove(&id);
                if of_client.is_empty() {
                    self.by_client.remove(&client);
                }
            }
        }
        self.ended.len() < waiting
    }

    /// Those that have not expired, lifted or not.
    pub(crate) fn all(&self) -> impl Iterator<Item = &Silence> {
        self.by_id.values()
    }

    /// Those that users are shown. One that is only prolonged has expired for them.
    pub(crate) fn listed(&self, now: SystemTime) -> impl Iterator<Item = &Silence> {
        self.in_force().filter(move |silence| now < silence.expires)
    }

    /// Up to `limit` of those, in the order of their ends and ids, that come `after` these.
    pub(crate) fn page(
        &self,
        now: SystemTime,
        after: Option<(SystemTime, &str)>,
        limit: usize,
    ) -> Vec<Silence> {
        let is_after = |silence: &&Silence| after < Some((silence.expires, &*silence.id));
        let mut page: Vec<_> = self.listed(now).filter(is_after).collect();
        page.sort_by_key(|&silence| (silence.expires, &silence.id));
        page.into_iter().take(limit).cloned().collect()
    }

    pub(super) fn in_force(&self) -> impl Iterator<Item = &Silence> {
        self.in_force.iter().map(|(_, id)| &self.by_id[id])
    }

    /// The one in force that has this id.
    pub(crate) fn get(&self, id: &str) -> Option<&Silence> {
        self.by_id.get(id).filter(|silence| !silence.lifted)
    }

    fn count(&self) -> usize {
        self.in_force.len()
    }

    /// Whether one that is in force covers a client.
    pub(crate) fn cover(&self, client: &ClientId, labels: &Labels) -> bool {
        self.holding(client, labels).any(|id| self.get(id).is_some())
    }

    /// The same, for those too that are over and have yet to let go.
    pub(crate) fn hold(&self, client: &ClientId, labels: &Labels) -> bool {
        self.holding(client, labels).next().is_some()
    }

    fn holding(&self, client: &ClientId, labels: &Labels) -> impl Iterator<Item = &String> {
        let candidates = [self.by_client.get(&Some(client.clone())), self.by_client.get(&None)];
        let candidates = candidates.into_iter().flatten().flatten();
        candidates.filter(|(_, wanted)| labels.matches(wanted)).map(|(id, _)| id)
    }

    fn replace(&mut self, silence: Silence, edits: &mut Edits) {
        self.remove(&silence.id, edits);
        edits.put(silence.id.clone(), &silence);
        self.insert(silence);
    }

    fn insert(&mut self, silence: Silence) {
        let key = silence.key();
        if silence.lifted {
            self.lifted.insert(key);
        } else {
            self.in_force.insert(key);
            let of_client = self.by_client.entry(silence.client.clone()).or_default();
            of_client.insert(silence.id.clone(), silence.labels.clone());
        }
        self.by_id.insert(silence.id.clone(), silence);
    }

    pub(crate) fn remove(&mut self, id: &str, edits: &mut Edits) {
        let Some(silence) = self.by_id.remove(id) else { return };
        let key = silence.key();
        if self.in_force.remove(&key) {
            let Silence { id, client, .. } = silence;
            self.ended.push_back(Ended { id, client, last_record: None });
        }
        self.lifted.remove(&key);
        edits.remove::<Silence>(key.1);
    }
}
