//! One action's open incidents, by client, and how they are stored.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Incident;
use crate::{
    monitor::ClientId,
    store::{Document, Edits},
};

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct StoredIncident {
    pub(crate) action: String,
    client: ClientId,
    incident: Incident,
}

impl Document for StoredIncident {
    const KIND: &str = "incident";
}

impl StoredIncident {
    pub(crate) fn discard(self, edits: &mut Edits) {
        edits.remove::<Self>(key(&self.action, &self.client));
    }
}

fn key(action: &str, client: &ClientId) -> String {
    format!("{action:?} {}", client.as_str())
}

#[derive(Debug)]
pub(crate) struct IncidentTable {
    action: String,
    incidents: BTreeMap<ClientId, Incident>,
    held: u64,
}

impl IncidentTable {
    pub(crate) fn new(action: String) -> Self {
        Self { action, incidents: BTreeMap::new(), held: 0 }
    }

    pub(crate) fn restore(&mut self, stored: StoredIncident) {
        self.held += u64::from(stored.incident.is_held());
        self.incidents.insert(stored.client, stored.incident);
    }

    pub(crate) fn get(&self, client: &ClientId) -> Option<&Incident> {
        self.incidents.get(client)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&ClientId, &Incident)> {
        self.incidents.iter()
    }

    /// How many clients have something held back.
    pub(crate) fn held(&self) -> u64 {
        self.held
    }

    /// Changes a client's incident. If there is none, `change` gets an empty one.
    pub(crate) fn update<T>(
        &mut self,
        client: &ClientId,
        edits: &mut Edits,
        change: impl FnOnce(&mut Incident) -> T,
    ) -> T {
        let none = Incident::default();
        let before = self.incidents.get(client).unwrap_or(&none);
        let mut incident = before.clone();
        let result = change(&mut incident);
        if incident == *before {
            return result;
        }
        self.held -= u64::from(before.is_held());
        let stored =
            StoredIncident { action: self.action.clone(), client: client.clone(), incident };
        if stored.incident.is_over() {
            self.incidents.remove(client);
            stored.discard(edits);
        } else {
            edits.put(key(&self.action, client), &stored);
            self.restore(stored);
        }
        result
    }

    /// Removes all that is stored for it.
    pub(crate) fn discard(self, edits: &mut Edits) {
        for client in self.incidents.keys() {
            edits.remove::<StoredIncident>(key(&self.action, client));
        }
    }
}
