//! Which detector and which levels each client gets.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use super::{ClientId, Labels, Ladder, LevelName};
use crate::detector::{ConfidenceSettings, Settings};

/// How one group of clients is judged.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Policy {
    pub(crate) name: String,
    /// The labels that put a client in the group.
    pub(crate) selector: Labels,
    pub(crate) detector: Settings,
    pub(crate) confidence: ConfidenceSettings,
    pub(crate) trust: Trust,
    pub(crate) ladder: Ladder,
}

/// Which evidence counts, besides the times of the beats.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Trust {
    pub(crate) fatal_reports: bool,
    pub(crate) punctuality: bool,
    pub(crate) crash_loops: bool,
    /// How long a client that begins with a failing check has to pass it.
    pub(crate) start_period: Duration,
}

impl Default for Trust {
    fn default() -> Self {
        Self {
            fatal_reports: true,
            punctuality: true,
            crash_loops: true,
            start_period: Duration::ZERO,
        }
    }
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            name: "default".to_owned(),
            selector: Labels::default(),
            detector: Settings::default(),
            confidence: ConfidenceSettings::default(),
            trust: Trust::default(),
            ladder: Ladder::default(),
        }
    }
}

/// How long clients that are gone stay in the table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Retention {
    /// From when a client reaches its top level.
    pub(crate) dead: Duration,
    /// From a goodbye.
    pub(crate) departed: Duration,
}

impl Default for Retention {
    fn default() -> Self {
        Self { dead: Duration::from_secs(24 * 3600), departed: Duration::from_secs(600) }
    }
}

/// Everything that decides a verdict.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Rules {
    /// Tried in order.
    pub(crate) policies: Vec<Arc<Policy>>,
    /// For the clients that match none of them.
    pub(crate) fallback: Arc<Policy>,
    pub(crate) retention: Retention,
    /// The clients that must be there. Retention does not remove them while they are down.
    pub(crate) expected: BTreeSet<ClientId>,
}

impl Rules {
    pub(crate) fn policy_for(&self, labels: &Labels) -> &Arc<Policy> {
        let chosen = self.policies.iter().find(|policy| labels.matches(&policy.selector));
        chosen.unwrap_or(&self.fallback)
    }

    pub(crate) fn all_policies(&self) -> impl Iterator<Item = &Policy> {
        self.policies.iter().chain([&self.fallback]).map(Arc::as_ref)
    }

    /// Every level that a client can be at, healthy and departed included.
    pub(crate) fn level_names(&self) -> BTreeSet<LevelName> {
        let levels = self.all_policies().flat_map(|policy| policy.ladder.levels());
        let reserved = [LevelName::Healthy, LevelName::Departed];
        levels.map(|level| level.name.clone()).chain(reserved).collect()
    }
}
