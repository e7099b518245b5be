//! Puts each new view into effect, and runs the parts that may take long: the observers' work and
//! replication. Membership runs apart from it, so that a busy member is not taken for a dead one.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use tokio::sync::{oneshot, watch};

use super::{
    member::KnownMembers,
    membership::Progress,
    message::{Caller, Transmits},
    node::{Node, Work},
    observers::{Confirmations, GraceSender, Handoff, apply_grace_change},
    proto_conversion::{from_state, to_state},
    replication::{Barrier, Bookmark, Intake, Replicator},
    view::View,
};
use crate::{
    actions::{Actions, OtherBrakes, Replica},
    api::peer::{ClientStates, Done, Envelope, Report, envelope::Body},
    config::LiveConfig,
    monitor::{Client, ClientId, Moment, SavedClient, micros},
    store::{Edits, Store, StoreError},
};

const REPORT_PERIOD: Duration = Duration::from_millis(500);

/// How often old tombstones are dropped, and the bookmark is saved.
const UPKEEP_PERIOD: Duration = Duration::from_secs(10);

/// The longest that a new lead is kept waiting for this member's last word on its clients.
const YIELD_LIMIT: Duration = Duration::from_secs(1);

/// A member that was cut off for longer than this may have missed beats for that reason alone.
const LONG_ISOLATION: Duration = Duration::from_secs(2);

/// Its times are in real time.
#[derive(Debug)]
pub(crate) struct Worker {
    node: Arc<Node>,
    intake: Intake,
    store: Arc<Store>,
    config: LiveConfig,
    reconciled: watch::Receiver<u64>,
    /// The view that is in effect.
    view: Arc<View>,
    isolated_since: Option<Moment>,

    confirmations: Confirmations,
    handoff: Handoff,
    graces: GraceSender,
    replicator: Replicator,

    /// By session, the members that have a share to lead. With `None`, this one has yielded it.
    yields: BTreeMap<u64, Option<(Barrier, Moment)>>,
    leaving: Option<Barrier>,
    waiters: Vec<(Barrier, oneshot::Sender<()>)>,
    brakes_elsewhere: OtherBrakes,
    next_reports: Moment,
    next_upkeep: Moment,
    /// When this member's period began, according to its store.
    saved_since: u64,
}

impl Worker {
    /// Reads back the records and the history, and has the actions share their incidents. Call it
    /// once the fleet and the actions are loaded. It blocks.
    pub(crate) fn load(
        node: Arc<Node>,
        actions: Arc<Actions>,
        store: Arc<Store>,
        config: LiveConfig,
    ) -> Result<Self, StoreError> {
        let Bookmark { period, history_floor } = node.bookmark.unwrap_or_default();
        node.records.lock().load(&store)?;
        node.configure(&config.get());
        actions.share(node.clone());
        let reconciled = actions.reconciled();
        let intake = Intake { records: node.records.clone(), fleet: node.fleet.clone(), actions };
        Ok(Self {
            replicator: Replicator::load(
                intake.clone(),
                store.clone(),
                history_floor,
                period.horizon,
            )?,
            view: node.view(),
            isolated_since: None,
            confirmations: Confirmations::default(),
            handoff: Handoff::new(node.view()),
            graces: GraceSender::default(),
            yields: BTreeMap::new(),
            leaving: None,
            waiters: Vec::new(),
            brakes_elsewhere: OtherBrakes::default(),
            next_reports: Moment::default(),
            next_upkeep: Moment::default(),
            saved_since: period.since,
            node,
            intake,
            store,
            config,
            reconciled,
        })
    }

    /// Waits until there may be something to do, other than what only takes time.
    pub(super) async fn wait(&mut self) {
        tokio::select! {
            () = self.node.wake_worker.notified() => {}
            () = self.node.fleet.confirmations().wait_for_unconfirmed() => {}
            _ = self.reconciled.changed() => {}
        }
    }

    /// Does a bounded part of what there is to do. Call it at least ten times a second. It blocks.
    pub(crate) fn step(&mut self) -> Transmits {
        let mut out = Transmits::new(self.view.own.id);
        // After a stall it waits for the next view. What has come is then taken in the light of that.
        if self.node.leased_view().is_none() {
            return out;
        }
        let Work { messages, grace_changes, waiters } = self.node.take_work();
        self.apply(self.node.view());
        for (envelope, session) in messages {
            self.handle(envelope, session, &mut out);
        }
        for (clients, change) in grace_changes {
            self.graces.push(&self.view, &clients, change);
        }
        self.waiters.extend(waiters.into_iter().map(|waiter| (self.replicator.barrier(), waiter)));

        let fleet = &self.intake.fleet;
        let now = fleet.now().real;
        if self.node.leased_view().is_some_and(|view| view.generation == self.view.generation) {
            let heard_at = self.node.membership.lock().heard_by_quorum_at(now);
            self.confirmations.step(fleet, &self.view, heard_at, &mut out);
        }
        self.graces.poll(now, &self.view, &mut out);
        self.handoff.step(fleet, &self.view, &mut out);
        let reconciled = *self.reconciled.borrow_and_update();
        if self.replicator.step(now, reconciled, &mut out) {
            self.node.wake_worker.notify_one();
        }
        self.exchange_reports(now, &mut out);
        self.keep_up(now);
        self.report_progress(now);
        out
    }
}

/// Views.
impl Worker {
    fn apply(&mut self, view: Arc<View>) {
        if Arc::ptr_eq(&view, &self.view) {
            return;
        }
        let old = std::mem::replace(&mut self.view, view.clone());
        let now = self.intake.fleet.now().real;
        if let Some(time) = view.outdated_before.filter(|&time| Some(time) != old.outdated_before) {
            self.intake.drop_outdated(time);
            self.next_upkeep = now;
        }
        self.replicator.handle_view(&view);
        self.handoff.handle_view(now, &view);
        if view.generation != old.generation {
            self.assign(&old, now);
        }
        if !view.linked().eq(old.linked()) {
            self.next_reports = now;
        }
        if known_members(&view) != known_members(&old) {
            let mut edits = Edits::default();
            edits.put(String::new(), &known_members(&view));
            self.store.write(edits);
        }

        let mut before = std::mem::take(&mut self.yields);
        for (_, session) in view.linked().filter(|(member, _)| view.roles.leads.contains(member)) {
            let begin = || Some((self.replicator.barrier(), now + YIELD_LIMIT));
            self.yields.insert(session, before.remove(&session).unwrap_or_else(begin));
        }
        if view.is_leaving {
            self.leaving.get_or_insert_with(|| self.replicator.barrier());
        }
    }

    /// Has the table and the actions lead the clients that the view gives them.
    fn assign(&mut self, old: &View, now: Moment) {
        let Self { view, intake: Intake { fleet, actions, .. }, .. } = self;
        let was_long_isolated = match self.isolated_since {
            Some(since) => !view.is_isolated() && since + LONG_ISOLATION <= now,
            None => false,
        };
        self.isolated_since = view.is_isolated().then(|| self.isolated_since.unwrap_or(now));
        let is_moved = view.roles.placement != old.roles.placement;
        let missed = |id: &ClientId| {
            let has_witness =
                || view.other_observers(id).iter().any(|one| view.roles.leads.contains(one));
            (was_long_isolated || !old.observes(id) && view.observes(id)).then(|| !has_witness())
        };
        fleet.update_shards(|table, now| {
            if was_long_isolated || is_moved {
                table.excuse_missed_beats(now.counted, now.counted + fleet.grace(), missed);
            }
            table.set_assignments(now.counted, view.clone());
        });
        actions.handle_assignments();
    }
}

/// Messages.
impl Worker {
    /// Takes a message that came in this `session` of its sender's link, if that was up.
    fn handle(&mut self, envelope: Envelope, session: Option<u64>, out: &mut Transmits) {
        let caller = Caller { member: envelope.sender, call: envelope.call };
        let fleet = &self.intake.fleet;
        let now = fleet.now().real;
        let done = Body::Done(Done {});
        let may_have_waited = session.is_none() || session != self.view.session_of(caller.member);
        match envelope.body {
            // They come again. A state says how long ago its client was heard, so one that has waited
            // through a stall or a cut would pass for a later beat. A shorter wait is allowed for
            // where it is known, which is only in the answer to a call.
            Some(Body::KnownClients(_) | Body::Handoff(_)) if may_have_waited => {}
            Some(Body::Report(report)) => {
                self.replicator.handle_report(now, caller.member, &report);
                self.node.reports.lock().handle_report(now, caller.member, report);
                self.take_brakes(now);
            }
            Some(Body::Inquiry(inquiry)) => {
                let ids = inquiry.ids.iter().filter_map(|id| ClientId::new(id).ok());
                let states = ids.filter_map(|id| fleet.inspect(&id, Client::save)).map(to_state);
                out.answer(caller, Body::KnownClients(ClientStates { states: states.collect() }));
            }
            Some(Body::KnownClients(states)) => {
                if let Some(asked) = self.confirmations.handle_answer(caller) {
                    self.intake.take_states(from_states(states), now.since(asked), false);
                }
            }
            // It comes again. A client that is back must not be merged with what was removed.
            Some(Body::Handoff(_)) if self.replicator.lacks_records_of(caller.member) => {}
            Some(Body::Handoff(states)) => {
                let states = from_states(states);
                self.handoff.correct(fleet, caller.member, &states);
                self.intake.take_states(states, Duration::ZERO, true);
                // The sender may be about to evict its own copies.
                out.answer_once_saved(caller, done);
            }
            Some(Body::GraceChange(change)) => {
                apply_grace_change(fleet, &change);
                out.answer(caller, done);
            }
            Some(Body::Changes(batch)) => {
                self.replicator.handle_batch(batch);
                out.answer(caller, done);
            }
            Some(Body::Comparison(round)) => {
                self.replicator.handle_comparison(now, caller, &round, out)
            }
            Some(Body::ComparisonAnswer(round)) => {
                self.replicator.handle_comparison_answer(caller, &round)
            }
            Some(Body::Fetch(fetch)) => self.replicator.handle_fetch(caller, &fetch, out),
            Some(Body::Fetched(batch)) => self.replicator.handle_fetched(caller, batch),
            Some(Body::Done(_)) => {
                self.replicator.handle_done(caller);
                self.handoff.handle_done(caller);
                self.graces.handle_done(caller);
            }
            Some(Body::Status(_)) | None => {}
        }
    }

    fn exchange_reports(&mut self, now: Moment, out: &mut Transmits) {
        if now < self.next_reports {
            return;
        }
        self.next_reports = now + REPORT_PERIOD;
        self.take_brakes(now);
        let Intake { fleet, actions, .. } = &self.intake;
        let config = self.config.get();
        let brakes = actions.brakes();

        let mut reports = self.node.reports.lock();
        let own = self.replicator.describe(Report {
            clients: fleet.size() as u64,
            brakes: serde_json::to_string(&brakes).unwrap_or_default(),
            is_leading: self.view.is_leading(),
            has_led_for: micros(self.node.has_led_for()),
            ..reports.take_own(now, &self.view, fleet.grace())
        });
        for (member, _) in self.view.linked() {
            out.send(member, Body::Report(reports.address(now, &own, member, &config.expected)));
        }
    }

    fn take_brakes(&mut self, now: Moment) {
        let brakes = self.node.reports.lock().brakes(now, &self.view);
        if brakes != self.brakes_elsewhere {
            self.brakes_elsewhere = brakes.clone();
            self.intake.actions.set_brakes_elsewhere(brakes);
        }
    }
}

/// The end of a step.
impl Worker {
    fn keep_up(&mut self, now: Moment) {
        let period = self.node.membership.lock().period();
        // A store with no period would pass for one that is up to date, however old it is.
        if now < self.next_upkeep && period.since == self.saved_since {
            return;
        }
        self.next_upkeep = now + UPKEEP_PERIOD;
        self.saved_since = period.since;
        self.replicator.trim(period.horizon);
        let history_floor = self.replicator.history_floor();
        let mut edits = Edits::default();
        edits.put(String::new(), &Bookmark { period, history_floor });
        self.store.write(edits);
    }

    fn report_progress(&mut self, now: Moment) {
        let replicator = &self.replicator;
        self.waiters.retain_mut(|(barrier, _)| !replicator.has_passed(barrier));
        // The outcome of an attempt that is running is part of this member's last word.
        let is_drained = |barrier: &mut Barrier| {
            if self.intake.actions.is_sending() {
                *barrier = replicator.barrier();
                return false;
            }
            replicator.has_passed(barrier)
        };
        for waiting in self.yields.values_mut() {
            waiting.take_if(|(barrier, until)| *until <= now || is_drained(barrier));
        }
        let yielded = self.yields.iter().filter(|(_, waiting)| waiting.is_none());
        self.node.set_progress(Progress {
            caught_up: replicator.caught_up(),
            handed_off: self.handoff.handed_off(),
            yielded: yielded.map(|(&session, _)| session).collect(),
            // If another member has just left, this one may have the only copy of some clients.
            is_drained: self.leaving.as_mut().is_some_and(is_drained) && self.handoff.is_done(),
        });
    }
}

fn known_members(view: &View) -> KnownMembers {
    KnownMembers(
        view.others.values().map(|other| other.member).chain(view.lost.iter().copied()).collect(),
    )
}

fn from_states(states: ClientStates) -> Vec<SavedClient> {
    states.states.into_iter().filter_map(from_state).collect()
}
