//! The fleet events that have begun and not ended.

use std::{collections::BTreeMap, time::SystemTime};

use super::{FleetEvent, incidents::Brake};
use crate::{monitor::Labels, store::Edits};

pub(crate) const MASS_FAILURE: &str = "mass_failure";

/// The label that names the group in a mass failure.
const GROUP: &str = "group";

/// Says that the event of this `kind` with these `labels` is under way, or is not.
#[derive(Debug)]
pub(crate) struct EventChange {
    pub(crate) kind: &'static str,
    pub(crate) labels: Labels,
    pub(crate) summary: String,
    pub(crate) is_open: bool,
}

#[derive(Debug, Default)]
pub(super) struct OpenEvents(BTreeMap<String, FleetEvent>);

impl OpenEvents {
    pub(super) fn new(events: Vec<FleetEvent>) -> Self {
        Self(events.into_iter().map(|event| (event.key(), event)).collect())
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &FleetEvent> {
        self.0.values()
    }

    /// Gives the event if that begins or ends it.
    pub(super) fn apply(
        &mut self,
        change: EventChange,
        now: SystemTime,
        edits: &mut Edits,
    ) -> Option<FleetEvent> {
        let EventChange { kind, labels, summary, is_open } = change;
        let key = FleetEvent::key_of(kind, &labels);
        if !is_open {
            let event = self.0.remove(&key)?;
            tracing::info!(kind, labels = labels.to_string(), summary, "event ended");
            edits.remove::<FleetEvent>(key);
            return Some(event.end(summary, now));
        }
        if self.0.contains_key(&key) {
            return None;
        }
        tracing::warn!(kind, labels = labels.to_string(), summary, "event began");
        let event = FleetEvent::begin(kind, labels, summary, now);
        edits.put(key.clone(), &event);
        self.0.insert(key, event.clone());
        Some(event)
    }

    /// What it takes for there to be one mass failure for each group that `brake` holds.
    pub(super) fn compare_with(&self, brake: &Brake) -> Vec<EventChange> {
        let held = brake.held();
        let change = |group: &str, summary, is_open| EventChange {
            kind: MASS_FAILURE,
            labels: labels_of(group),
            summary,
            is_open,
        };
        let groups = self.iter().filter(|event| event.kind == MASS_FAILURE);
        let groups = groups.map(|event| event.labels.get(GROUP).unwrap_or_default());
        let released = groups.filter(|&group| !held.contains_key(group));
        let ends = released.map(|group| change(group, brake.explain_release(group).into(), false));
        ends.chain(held.iter().map(|(group, summary)| change(group, summary.clone(), true)))
            .collect()
    }

    pub(super) fn has_mass_failure(&self, group: &str) -> bool {
        self.0.contains_key(&FleetEvent::key_of(MASS_FAILURE, &labels_of(group)))
    }

    pub(super) fn save(&self, edits: &mut Edits) {
        for (key, event) in &self.0 {
            edits.put(key.clone(), event);
        }
    }

    /// The reverse of [`Self::save`].
    pub(super) fn unsave(&self, edits: &mut Edits) {
        for key in self.0.keys() {
            edits.remove::<FleetEvent>(key.clone());
        }
    }
}

fn labels_of(group: &str) -> Labels {
    let named = (!group.is_empty()).then(|| (GROUP.to_owned(), group.to_owned()));
    Labels::new(named.into_iter().collect()).unwrap_or_default()
}
