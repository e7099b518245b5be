//! What the page says of the monitor itself, in the banners at its top.

use std::time::SystemTime;

use serde::Serialize;

use super::{StatusPage, json::unix};
use crate::monitor::Labels;

/// A lost network can open an event for each of thousands of relays.
const EVENTS: usize = 200;

#[derive(Debug, Serialize)]
pub(super) struct Banners {
    version: &'static str,
    now: f64,
    in_doubt: bool,
    /// All the time that was excused.
    doubted: f64,
    store_degraded: bool,
    isolated: bool,
    partial: bool,
    events: Vec<OpenEvent>,
}

#[derive(Debug, Serialize)]
struct OpenEvent {
    kind: String,
    labels: Labels,
    summary: String,
    began: f64,
}

impl Banners {
    pub(super) fn of(page: &StatusPage) -> Self {
        let events = page.local.actions.events().into_iter().take(EVENTS).map(|event| OpenEvent {
            kind: event.kind,
            labels: event.labels,
            summary: event.summary,
            began: unix(event.began),
        });
        let view = page.view();
        let clock = page.local.fleet.clock();
        Self {
            version: env!("CARGO_PKG_VERSION"),
            now: unix(SystemTime::now()),
            in_doubt: clock.is_excusing(),
            doubted: clock.excused().as_secs_f64(),
            store_degraded: page.store.status().degraded,
            isolated: view.as_ref().is_some_and(|view| view.is_isolated()),
            partial: view.is_some_and(|view| view.is_partial()),
            events: events.collect(),
        }
    }
}
