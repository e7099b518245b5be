//! Has the incidents compared with the clients, whenever either may have changed.
//!
//! | What may have changed | Where the client's state comes from |
//! |---|---|
//! | A client's level, or its being there | The journal's record, so that no outage is missed however short |
//! | Its labels, or whether it beats again | The table |
//! | A silence or the brake has let go | The table, for each client that is owed something |
//! | Another monitor has changed its level or its incidents | The table |
//! | The settings, or anything that was missed | The table, in a sweep of all that are down or have an incident |
//!
//! The table is ahead of the journal. So what was looked up there is used only once the journal has
//! been read as far, and only if the journal had nothing more to say of that client. For the same
//! reason, a silence lets go only once the journal has been read up to its end.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use tokio::time::{sleep, timeout};

use super::{
    Actions, Replica,
    incidents::{Census, ClientState},
    stored_state::StoredState,
};
use crate::{
    monitor::{Assignment, Change, Client, ClientId, LevelName, Moment, Time},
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
    unsettled: BTreeSet<ClientId>,
    /// What was looked up, and how far the journal must be read before it is used. There is no state
    /// for a client that only other monitors have had.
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
            unsettled: BTreeSet::new(),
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
            self.unchecked.append(&mut self.unsettled);
        }

        let excerpt = self.read_journal();
        let is_brake_idle = actions.read(|state| state.brake.is_idle());
        let needs_census = excerpt.records.iter().any(raises_a_level) || is_tick && !is_brake_idle;
        // New settings may group the clients of a mass failure differently.
        let wants_sweep = actions.take_sweep_request();
        if needs_census && self.census_expires <= real || wants_sweep && !is_brake_idle {
            self.take_census();
        }
        let journal = &actions.store.journal;
        self.unchecked.extend(
            actions.change_quietly(|state, time| state.take_unchecked(journal, self.cursor, time)),
        );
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
        });
        actions.note_reconciled(self.cursor);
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
            let needs_lookup = handle_record(state, record, time);
            if was_looked_up || needs_lookup {
                self.unchecked.insert(client.clone());
            }
        }
        state.save_cursor(excerpt.end);
    }

    fn handle_findings(&mut self, state: &mut StoredState, time: Time) {
        for (client, found) in std::mem::take(&mut self.findings) {
            if state.reconcile(&client, found.as_ref(), time) {
                self.unsettled.insert(client);
            }
        }
    }

    fn look_up(&mut self) {
        let Actions { clients, store, .. } = &*self.actions;
        let replica = self.actions.read(|state| state.replica.clone());
        let wall = clients.time().wall;
        for _ in 0..BATCH {
            let Some(id) = self.unchecked.pop_first() else { break };
            let mut found = None;
            let mut is_led_here = assignment(replica.as_deref(), &id) == Assignment::Lead;
            clients.inspect(&id, &mut |client, now| {
                is_led_here = client.is_led_here();
                let mut state = ClientState::of(client, now.counted, wall);
                state.may_be_higher = replica.is_some() && is_still_rising(client, now.counted);
                found = Some(state);
            });
            if is_led_here && assignment(replica.as_deref(), &id) != Assignment::Follow {
                let absent = || self.actions.read(|state| state.state_of_absent(&id, wall));
                let found = found.or_else(absent);
                self.findings.insert(id, found);
            }
        }
        self.findings_end = store.journal.newest();
    }

    fn sweep(&mut self) {
        let began = self.real();
        self.unchecked.extend(self.actions.change(StoredState::sweep_shared));
        if self.actions.read(|state| !state.actions.is_empty()) {
            self.unchecked.extend(self.actions.read(|state| state.clients(|_| true)));
            self.actions.clients.inspect_all(&mut |client, _| {
                if client.rank() > 0 && client.is_led_here() {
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
        let read = |state: &StoredState| {
            (state.brake.settings.clone(), state.replica.clone(), state.is_behind())
        };
        // To a monitor that is behind the others, every client may seem quiet. So its brake stands still.
        let (settings, replica, is_behind) = self.actions.read(read);
        let mut census = Census::default();
        if let Some(settings) = settings.filter(|_| !is_behind) {
            self.actions
                .clients
                .inspect_all(&mut |client, now| census.count(client, now.counted, &settings));
            census.estimate(replica.map_or(1.0, |replica| replica.share_of_clients()), &settings);
        }
        let now = self.actions.clients.time().now;
        let elapsed = now.counted.since(self.last_census);
        self.last_census = now.counted;
        self.census_expires = now.real + (now.real.since(began) * CENSUS_LIFE).min(2 * PERIOD);
        if !is_behind {
            self.actions.change_quietly(|state, time| state.handle_census(&census, elapsed, time));
        }
    }
}

/// Has the incidents compared with what `record` says, and says whether the table must be asked too.
fn handle_record(state: &mut StoredState, record: &Record, time: Time) -> bool {
    let client = &record.event.client;
    let change = &record.event.change;
    let replica = state.replica.as_deref();
    let is_led_elsewhere = assignment(replica, client) == Assignment::Follow;
    // Whoever announces a transition makes its notices. A removal can be asked of any monitor.
    let is_for_lead = record.origin.is_some() || matches!(change, Change::Forgotten { .. });
    if is_for_lead && is_led_elsewhere {
        return false;
    }
    match ClientState::after(record, &state.rules) {
        Some(after) if record.origin.is_some() => after.has_risen() || state.has_incident(client),
        Some(mut after) => {
            after.may_be_higher = replica.is_some() && after.has_risen();
            state.reconcile(client, Some(&after), time)
        }
        None => {
            matches!(change, Change::Relabelled { level: LevelName::Raised(_), .. })
                || state.has_incident(client)
        }
    }
}

fn assignment(replica: Option<&dyn Replica>, client: &ClientId) -> Assignment {
    replica.map_or(Assignment::Lead, |replica| replica.assignment(&Some(client.clone())))
}

/// Whether nothing has been heard of it that would show a higher level to be over.
fn is_still_rising(client: &Client, now: Moment) -> bool {
    client.is_overdue(now) && !client.has_departed()
}

fn raises_a_level(record: &Record) -> bool {
    matches!(&record.event.change, Change::Level(transition) if transition.rank > 0)
}
