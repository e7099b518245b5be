//! What this monitor's own table gives the page: its own page, or that of another member.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{profile::Profile, search::Search, tally::Tally};
use crate::{actions::Actions, config::LiveConfig, fleet::Fleet, monitor::ClientId};

/// What one member's page asks another. Members of neighbouring releases must agree on its JSON.
#[derive(Serialize, Deserialize)]
pub(super) enum Question {
    #[serde(rename = "Roll")]
    Tally(Search),
    Profile(ClientId),
}

pub(crate) struct LocalPage {
    pub(crate) fleet: Arc<Fleet>,
    pub(crate) actions: Arc<Actions>,
    pub(crate) config: LiveConfig,
}

impl LocalPage {
    /// Answers another member's [`Question`]. Both are in JSON.
    pub(crate) async fn answer(&self, question: &str) -> serde_json::Result<String> {
        match serde_json::from_str(question)? {
            Question::Tally(search) => serde_json::to_string(&self.tally(search).await),
            Question::Profile(id) => serde_json::to_string(&self.profile(&id).await),
        }
    }

    pub(super) async fn tally(&self, search: Search) -> Tally {
        let config = self.config.get();
        self.fleet.scan(move |fleet| Tally::of(fleet, &config.rules, &search)).await
    }

    pub(super) async fn profile(&self, id: &ClientId) -> Option<Profile> {
        let rules = &self.config.get().rules;
        let mut profile =
            self.fleet.query(id, |client, now| Profile::of(client, now, rules)).await?;
        profile.silenced = self.actions.is_silenced(id, &profile.labels);
        Some(profile)
    }
}
