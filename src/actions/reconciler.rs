//! Has the incidents compared with the clients, whenever either may have changed.
//!
//! | What may have changed | Where the client's state comes from |
//! |---|---|
//! | A client's level, or its being there | The journal's record, so that no outage is missed however short |
//! | Its labels, or whether it beats again | The table |
//! | A silence or the brake has let go | The table, for each client that is owed something |
//! | The settings, or anything that was missed | The table, in a sweep of all that are down or have an incident |
//!
//! The table is ahead of the journal. So what was looked up there is used only once the journal has
//! been read as far, and only if the journal had nothing more to say of that client.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use tokio::time::{sleep, timeout};

use super::{
    Actions,
    incidents::{Census, ClientState},
    stored_state::StoredState,
};
use crate::{
    monitor::{Change, ClientId, LevelName, Moment, Time},
    store::{Excerpt, Position, Record},
    task::blocking,
};

/// The most records, and the most clients that are looked up, in one step.
const BATCH: usize = 256;

/// How often silences, a brake that is on, and clients that beat again are looked at.
const PERIOD: Duration = Duration::from_millis(500);

/// A census is good for this many times as long as it took, which bounds the cost of them all.
const CENSUS_LIFE: u32 = 20;

/// The time between sweeps is this many times as long as the last one's scan, within these bounds.
const SWEEP_LIFE: u32 = 200;
const MIN_SWEEP_PERIOD: Duration = Duration::from_secs(10);
const MAX_SWEEP_PERIOD: Duration = Duration::from_secs(60);

pub(crate) struct Reconciler {
    actions: Arc<Actions>,
    cursor: Position,
    /// The clients to look up as soon as can be, and at the next tick.
    unchecked: BTreeSet<ClientId>,
    recovering: BTreeSet<ClientId>,
    /// What was looked up, and how far the journal must be read before it is used. There is no state
    /// for a client of which only other monitors know where it stands.
    findings: BTreeMap<ClientId, Option<ClientState>>,
    findings_end: Position,
    is_store_unreadable: bool,
    /// In counted time, so that the brake's hold does not run down while the monitor is stalled.
    last_census: Moment,
    /// These are in real time.
    census_expires: Moment,
    next_tick: Moment,
    next_sweep: Moment,
}

impl Reconciler {
    /// It goes on from `cursor` in the journal.
    pub(crate) fn new(actions: Arc<Actions>, cursor: Position) -> Self {
        let now = actions.clients.time().now;
        Self {
            actions,
            cursor,
            unchecked: BTreeSet::new(),
            recovering: BTreeSet::new(),
            findings: BTreeMap::new(),
            findings_end: cursor,
            is_store_unreadable: false,
            last_census: now.counted,
            census_expires: now.real,
            next_tick: now.real,
            next_sweep: now.real,
        }
    }

    pub(crate) async fn run(mut self) {
        loop {
            self = blocking(move || {
                self.step();
                self
            })
            .await;
            if self.is_store_unreadable {
                sleep(PERIOD).await;
            } else if !self.has_lookups_to_make() {
                let Actions { store, clients, wake_reconciler, .. } = &*self.actions;
                let tick = self.next_tick.since(clients.time().now.real);
                tokio::select! {
                    () = store.journal.wait_past(self.cursor) => {}
                    _ = timeout(tick, wake_reconciler.notified()) => {}
                }
            }
        }
    }

    /// Does a bounded part of what there is to do. It blocks.
    pub(crate) fn step(&mut self) {
        let actions = self.actions.clone();
        let real = self.real();
        let is_tick = self.next_tick <= real;
        if is_tick {
            self.next_tick = real + PERIOD;
            self.unchecked.append(&mut self.recovering);
        }

        let excerpt = self.read_journal();
        let is_brake_idle = actions.read(|state| state.brake.is_idle());
        let needs_census = excerpt.records.iter().any(raises_a_level) || is_tick && !is_brake_idle;
        // New settings may group the clients of a mass failure differently.
        let wants_sweep = actions.take_sweep_request();
        if needs_census && self.census_expires <= real || wants_sweep && !is_brake_idle {
            self.take_census();
        }
        self.unchecked.extend(actions.change_quietly(StoredState::take_released));
        if wants_sweep || self.next_sweep <= real {
            self.sweep();
        }
        if self.has_lookups_to_make() {
            self.look_up();
        }

        actions.change(|state, time| {
            self.handle_excerpt(state, &excerpt, time);
            if wants_sweep {
                // The first action may have been added, or the last removed.
                state.save_cursor(self.cursor);
            }
            if self.findings_end <= self.cursor {
                self.handle_findings(state, time);
            }
            if excerpt.records.len() < BATCH && !self.is_store_unreadable {
                actions.note_caught_up(time.now.real, excerpt.end);
            }
            if is_tick {
                state.take_over(time);
            }
        });
    }

    fn has_lookups_to_make(&self) -> bool {
        self.findings.is_empty() && !self.unchecked.is_empty()
    }

    fn real(&self) -> Moment {
        self.actions.clients.time().now.real
    }

    fn read_journal(&mut self) -> Excerpt {
        let store = &self.actions.store;
        let read = store.read_blocking(self.cursor, BATCH);
        self.is_store_unreadable = read.is_err();
        let end = match read {
            Ok(Some(excerpt)) => return excerpt,
            Ok(None) => {
                tracing::error!("actions have missed transitions that are no longer kept");
                self.findings.clear();
                self.actions.sweep();
                store.journal.oldest()
            }
            Err(_) => self.cursor,
        };
        Excerpt { records: Vec::new(), end }
    }

    fn handle_excerpt(&mut self, state: &mut StoredState, excerpt: &Excerpt, time: Time) {
        let has_moved = std::mem::replace(&mut self.cursor, excerpt.end) != excerpt.end;
        if !has_moved || state.actions.is_empty() {
            return;
        }
        for record in &excerpt.records {
            let client = &record.event.client;
            let was_looked_up = self.findings.remove(client).is_some();
            let needs_lookup = if let Some(after) = ClientState::after(record, &state.rules) {
                state.reconcile(client, Some(&after), time) && after.is_recovering
            } else {
                let change = &record.event.change;
                matches!(change, Change::Relabelled { level: LevelName::Raised(_), .. })
                    || state.has_incident(client)
            };
            if was_looked_up || needs_lookup {
                self.unchecked.insert(client.clone());
            }
        }
        state.save_cursor(excerpt.end);
    }

    fn handle_findings(&mut self, state: &mut StoredState, time: Time) {
        for (client, found) in std::mem::take(&mut self.findings) {
            let is_owed = state.reconcile(&client, found.as_ref(), time);
            if is_owed && found.is_some_and(|found| found.is_recovering) {
                self.recovering.insert(client);
            }
        }
    }

    fn look_up(&mut self) {
        let Actions { clients, store, .. } = &*self.actions;
        let failover = self.actions.read(|state| state.failover.clone());
        let wall = clients.time().wall;
        for _ in 0..BATCH {
            let Some(id) = self.unchecked.pop_first() else { break };
            let lead = failover.as_ref().and_then(|failover| failover.lead_of(&id));
            let mut found = failover.is_none().then(|| ClientState::removed(id.clone(), wall));
            clients.inspect(&id, &mut |client, now| {
                let state = ClientState::of(client, now.counted, wall);
                found = match lead {
                    _ if client.is_led_here() => Some(state),
                    Some(lead) if !client.disputes_level() => Some(state.led_by(lead)),
                    _ => None,
                };
            });
            self.findings.insert(id, found);
        }
        self.findings_end = store.journal.newest();
    }

    fn sweep(&mut self) {
        let began = self.real();
        if self.actions.read(|state| !state.actions.is_empty()) {
            self.unchecked.extend(self.actions.read(|state| state.clients(|_| true)));
            self.actions.clients.inspect_all(&mut |client, _| {
                if client.rank() > 0 {
                    self.unchecked.insert(client.id().clone());
                }
            });
        }
        let ended = self.real();
        self.next_sweep =
            ended + (ended.since(began) * SWEEP_LIFE).clamp(MIN_SWEEP_PERIOD, MAX_SWEEP_PERIOD);
    }

    /// Counts the fleet for the brake.
    fn take_census(&mut self) {
        let began = self.real();
        let settings = self.actions.read(|state| {
            let is_isolated =
                state.failover.as_ref().is_some_and(|failover| failover.is_isolated());
            state.brake_settings.clone().filter(|_| !is_isolated)
        });
        let mut census = Census::default();
        if let Some(settings) = settings {
            self.actions
                .clients
                .inspect_all(&mut |client, now| census.count(client, now.counted, &settings));
        }
        let now = self.actions.clients.time().now;
        let elapsed = now.counted.since(self.last_census);
        self.last_census = now.counted;
        self.census_expires = now.real + (now.real.since(began) * CENSUS_LIFE).min(2 * PERIOD);
        self.actions.change_quietly(|state, time| state.handle_census(&census, elapsed, time));
    }
}

fn raises_a_level(record: &Record) -> bool {
    matches!(&record.event.change, Change::Level(transition) if transition.rank > 0)
}
