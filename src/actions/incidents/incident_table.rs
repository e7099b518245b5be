//! One action's open incidents, by client, and how they are stored.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::incident::Incident;
use crate::{
    actions::notice::{Notice, RecordedTransition},
    config::Action,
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

#[derive(Debug, Default)]
pub(crate) struct IncidentTable {
    incidents: HashMap<ClientId, Incident>,
    held: u64,
}

impl IncidentTable {
    pub(crate) fn restore(&mut self, stored: StoredIncident) {
        self.held += u64::from(stored.incident.is_held());
        self.incidents.insert(stored.client, stored.incident);
    }

    /// The notice, if any, that `transition` calls for.
    pub(crate) fn handle(
        &mut self,
        action: &Action,
        transition: &RecordedTransition,
        held: bool,
        edits: &mut Edits,
    ) -> Option<Notice> {
        self.update(action, &transition.client, edits, |incident| {
            incident.handle(action, transition.clone(), held)
        })
    }

    /// Takes it that `action` was told of a client's entering `levels`, unless more is known.
    pub(crate) fn adopt(
        &mut self,
        action: &Action,
        client: &ClientId,
        levels: &[RecordedTransition],
        edits: &mut Edits,
    ) {
        self.update(action, client, edits, |incident| incident.adopt(action, levels));
    }

    /// The notices that were held and no longer are.
    pub(crate) fn release(
        &mut self,
        action: &Action,
        is_held: impl Fn(&RecordedTransition) -> bool,
        edits: &mut Edits,
    ) -> Vec<Notice> {
        let held = self.incidents.iter().filter(|(_, incident)| incident.is_held());
        let clients: Vec<_> = held.map(|(client, _)| client.clone()).collect();
        let mut notices = Vec::new();
        for client in clients {
            let released = self.update(action, &client, edits, |one| one.release(&is_held));
            notices.extend(released);
        }
        notices
    }

    /// The levels that the receiver has been told of, and that the clients have not left.
    pub(crate) fn firing(&self) -> impl Iterator<Item = &RecordedTransition> {
        self.incidents.values().flat_map(Incident::firing)
    }

    /// How many clients have something held back.
    pub(crate) fn held(&self) -> u64 {
        self.held
    }

    /// Removes all that is stored for it.
    pub(crate) fn discard(self, action: &Action, edits: &mut Edits) {
        for client in self.incidents.keys() {
            edits.remove::<StoredIncident>(key(&action.name, client));
        }
    }

    fn update<T>(
        &mut self,
        action: &Action,
        client: &ClientId,
        edits: &mut Edits,
        change: impl FnOnce(&mut Incident) -> T,
    ) -> T {
        let before = self.incidents.remove(client).unwrap_or_default();
        let mut incident = before.clone();
        let result = change(&mut incident);
        self.held += u64::from(incident.is_held());
        self.held -= u64::from(before.is_held());
        let stored =
            StoredIncident { action: action.name.clone(), client: client.clone(), incident };
        match &stored.incident {
            after if *after == before => {}
            after if after.is_over() => edits.remove::<StoredIncident>(key(&action.name, client)),
            _ => edits.put(key(&action.name, client), &stored),
        }
        if !stored.incident.is_over() {
            self.incidents.insert(stored.client, stored.incident);
        }
        result
    }
}
