//! `/page/client?id=ID`: all that is known of one client.

use std::sync::Arc;

use axum::{
    extract::{Query, State},
    response::Response,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    StatusPage,
    banners::Banners,
    json::{gravity, json, unix},
    local::Question,
};
use crate::{
    monitor::{ClientId, FORGOTTEN, LevelName, Rules},
    store::Record,
};

const TRANSITIONS: usize = 50;

#[derive(Deserialize)]
pub(super) struct Params {
    id: ClientId,
}

#[derive(Serialize)]
struct Detail {
    #[serde(flatten)]
    banners: Banners,
    /// `None` if there is no such client. One that was forgotten still has its transitions.
    client: Option<Value>,
    /// Newest first, or `None` if the store cannot be read.
    transitions: Option<Vec<TransitionRow>>,
}

#[derive(Serialize)]
struct TransitionRow {
    time: f64,
    from: String,
    to: String,
    gravity: f64,
    phi: f64,
    failure: String,
}

pub(super) async fn answer(
    State(page): State<Arc<StatusPage>>,
    Query(params): Query<Params>,
) -> Response {
    let client = profile(&page, &params.id).await;
    let transitions = transitions(&page, params.id).await;
    json(&Detail { banners: Banners::of(&page), client, transitions })
}

/// In a cluster, that of the first observer that has the client.
async fn profile(page: &StatusPage, id: &ClientId) -> Option<Value> {
    if let Some(peers) = page.peers() {
        for peer in peers.observers_ahead(id) {
            if let Some(profile @ Some(_)) = peer.ask_page(&Question::Profile(id.clone())).await {
                return profile;
            }
        }
    }
    serde_json::to_value(page.local.profile(id).await?).ok()
}

async fn transitions(page: &StatusPage, id: ClientId) -> Option<Vec<TransitionRow>> {
    let rules = page.local.config.get().rules.clone();
    let records = page.store.history(None, Some(id), TRANSITIONS).await.ok()?;
    Some(records.iter().filter_map(|record| TransitionRow::of(record, &rules)).collect())
}

impl TransitionRow {
    fn of(record: &Record, rules: &Rules) -> Option<Self> {
        let entry = record.event.change.history_entry()?;
        let is_removal = entry.to == FORGOTTEN;
        Some(Self {
            time: unix(record.time),
            from: entry.from.to_owned(),
            to: entry.to.to_owned(),
            gravity: gravity(
                rules,
                &if is_removal { LevelName::Departed } else { entry.to.into() },
            ),
            phi: entry.phi.get(),
            failure: entry.failure.to_owned(),
        })
    }
}
