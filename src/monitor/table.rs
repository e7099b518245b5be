//! The table of clients, and the timers that keep their levels up to date.
//!
//! Each client has one timer, set no later than the next thing that can happen to it. A beat
//! nearly always moves that further off, and then leaves the timer alone: it fires early, finds
//! nothing due and is set again. So a beat costs O(1), and a dead client nothing at all.

use std::{
    collections::BTreeSet,
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::{
    Ack, Allowance, Assignment, Assignments, Beat, Change, Client, ClientEvent, ClientId, Conflict,
    Cut, Labels, Ladder, Link, Moment, Now, Restart, Rules, SavedClient, Statistics, StreamId,
    ThresholdSetId, Transition,
    slots::{Entry, Slots},
    threshold_set::ThresholdSet,
    unix_micros,
};

#[derive(Debug)]
pub(crate) struct ClientTable {
    rules: Arc<Rules>,
    /// `None` if no other table holds its clients.
    assignments: Option<Arc<dyn Assignments>>,
    entries: Slots,
    timers: BTreeSet<(Moment, usize)>,
    /// The first of those. It is asked for after every beat, which must not walk the tree.
    first_timer: Moment,
    threshold_sets: Vec<ThresholdSet>,
    statistics: Statistics,
    events: Vec<ClientEvent>,
}

impl ClientTable {
    pub(crate) fn new(rules: Arc<Rules>) -> Self {
        Self {
            rules,
            assignments: None,
            entries: Slots::default(),
            timers: BTreeSet::new(),
            first_timer: Moment::NEVER,
            threshold_sets: Vec::new(),
            statistics: Statistics::default(),
            events: Vec::new(),
        }
    }

    pub(crate) fn handle_beat(
        &mut self,
        arrived: Now,
        beat: &Beat<'_>,
    ) -> Result<Ack, Box<Conflict>> {
        let now = arrived.counted;
        // What fell due before this beat happened first, even if the timer has yet to say so.
        let mut known = self.entries.find(&beat.client);
        if let Some(slot) = known.filter(|&slot| self.entries[slot].timer <= now) {
            self.fire_timer(now, slot);
            known = self.entries.find(&beat.client);
        }
        let mut is_back = false;
        let (slot, ack) = if let Some(slot) = known {
            let Self { entries, rules, statistics, events, .. } = self;
            let client = &mut entries[slot].client;
            is_back = client.has_departed();
            let ack = match &beat.failure {
                None => client.handle_beat(arrived, beat, rules, statistics, events),
                Some(report) => {
                    client.handle_failure(arrived, beat, report, rules, statistics, events)
                }
            };
            is_back &= !client.has_departed();
            (slot, ack?)
        } else {
            let assignment = self.assignment(&beat.client);
            let (client, ack) =
                Client::join(arrived, beat, &self.rules, assignment, &mut self.events);
            (self.entries.insert(client), ack)
        };
        if !ack.ignored && (beat.failure.is_none() || is_back) {
            for set in &mut self.threshold_sets {
                set.handle_beat(now, slot, &self.entries[slot].client, ack.phi, &mut self.events);
            }
        }
        self.advance(now, slot);
        Ok(ack)
    }

    /// Does all that is due by `now`.
    pub(crate) fn handle_timeout(&mut self, now: Moment) {
        while let Some(&(_, slot)) = self.timers.first().filter(|(timer, _)| *timer <= now) {
            self.fire_timer(now, slot);
        }
    }

    /// When to call [`Self::handle_timeout`] next.
    pub(crate) fn poll_timeout(&self) -> Moment {
        self.first_timer
    }

    /// What has happened since the last call, oldest first for each client.
    pub(crate) fn poll_events(&mut self) -> Vec<ClientEvent> {
        std::mem::take(&mut self.events)
    }

    pub(crate) fn get(&self, id: &ClientId) -> Option<&Client> {
        self.entries.find(id).map(|slot| &self.entries[slot].client)
    }

    pub(crate) fn statistics(&self) -> &Statistics {
        &self.statistics
    }

    /// All clients, in no particular order.
    pub(crate) fn clients(&self) -> impl Iterator<Item = &Client> {
        self.entries.iter().map(|(_, client)| client)
    }

    /// A client as the store is to keep it. If it has waited `at_least` for a beat, it is kept as
    /// overdue whatever its interval.
    pub(crate) fn store(
        &mut self,
        now: Now,
        id: &ClientId,
        at_least: Duration,
    ) -> Option<SavedClient> {
        let slot = self.entries.find(id)?;
        Some(self.entries[slot].client.store(now, at_least))
    }

    /// Takes back a client from the store.
    pub(crate) fn restore(&mut self, now: Now, saved: SavedClient, restart: Restart) {
        let mut client = self.client_from(now, saved);
        client.handle_restart(now, restart);
        self.insert(now.counted, client);
    }

    /// Watches a client that has yet to beat, and must start `within` that time. If it is here
    /// already and has still not beaten, it gets the `labels`, and no more time than that is left to
    /// it, or than the `grace` of a restart.
    pub(crate) fn expect(
        &mut self,
        now: Now,
        id: &ClientId,
        labels: &Labels,
        within: Duration,
        grace: Duration,
    ) {
        let Some(slot) = self.entries.find(id) else {
            let confidence = self.rules.policy_for(labels).confidence.initial;
            let saved = SavedClient::unheard(id.clone(), labels.clone(), confidence);
            let mut client = self.client_from(now, saved);
            self.events.push(client.event(now.counted, Change::Imported));
            client.grant_grace(now.counted, Cut::Here, now.counted + within);
            return self.insert(now.counted, client);
        };
        let client = &mut self.entries[slot].client;
        if !client.has_beaten() {
            client.shorten_grace(now.counted, now.counted + within.max(grace), &mut self.events);
            if client.labels() != labels {
                client.reconfigure(now.counted, Some(labels), &self.rules, &mut self.events);
            }
            self.advance(now.counted, slot);
        }
    }

    /// Takes word that a client's `stream` has ended. It `is_broken` unless a monitor or a relay has
    /// ended it.
    pub(crate) fn end_stream(
        &mut self,
        now: Moment,
        id: &ClientId,
        stream: StreamId,
        is_broken: bool,
    ) {
        self.update(now, id, |client, _| client.end_stream(now, stream, is_broken));
    }

    /// Gives a client whose way is `cut` until `until` to reconnect.
    pub(crate) fn grant_grace(&mut self, now: Moment, id: &ClientId, cut: Cut, until: Moment) {
        self.update(now, id, |client, _| client.handle_lost_link(now, cut, until));
    }

    /// Takes word that a client's way is whole again at `cut`, after an `outage`.
    pub(crate) fn end_grace(&mut self, now: Now, id: &ClientId, cut: Cut, outage: Duration) {
        self.update(now.counted, id, |client, events| {
            client.handle_returned_link(now, cut, outage, events);
        });
    }

    /// Gives a grace to each client whose last beat came by a link that is lost. `grace_of` says
    /// of a link whether it is, and when the grace ends.
    pub(crate) fn grant_grace_by_link(
        &mut self,
        now: Moment,
        grace_of: impl Fn(&Arc<Link>) -> Option<Moment>,
    ) {
        for client in self.entries.clients_mut() {
            if let Some(until) = grace_of(&client.ownership().link) {
                client.handle_lost_link(now, Cut::Here, until);
            }
        }
    }

    /// Gives a grace to each slow client that has not beaten since an earlier outage. Nothing shows
    /// which link it uses now, so it may be one that has just been lost.
    pub(crate) fn grant_grace_to_unplaced(&mut self, now: Moment, cut: Cut, until: Moment) {
        for client in self.entries.clients_mut() {
            if client.is_cut_off() && client.expected_interval() > until.since(now) {
                client.handle_lost_link(now, cut, until);
            }
        }
    }

    /// Ends the graces that were given for a link that is back. `outage_of` says of a link whether it is back, and how long it was away.
    pub(crate) fn end_grace_by_link(
        &mut self,
        now: Now,
        outage_of: impl Fn(&Arc<Link>) -> Option<Duration>,
    ) {
        let cut_off = self.clients().filter(|client| client.is_cut_off());
        let back: Vec<_> = cut_off
            .filter_map(|client| Some((client.id().clone(), outage_of(&client.ownership().link)?)))
            .collect();
        for (id, outage) in back {
            self.end_grace(now, &id, Cut::Here, outage);
        }
    }

    /// Removes a client, and says whether there was one.
    pub(crate) fn forget(&mut self, now: Moment, id: &ClientId) -> bool {
        let Some(slot) = self.entries.find(id) else { return false };
        let from = Some(self.entries[slot].client.level());
        self.remove(now, slot, Change::Forgotten { from });
        true
    }

    /// Puts every client under `rules`, with its level and what has been learnt of it.
    pub(crate) fn set_rules(&mut self, now: Moment, rules: Arc<Rules>) {
        if self.rules == rules {
            return;
        }
        self.handle_timeout(now);
        self.statistics.set_rules(&rules);
        self.rules = rules;
        for client in self.entries.clients_mut() {
            client.reconfigure(now, None, &self.rules, &mut self.events);
        }
        self.advance_all(now);
    }

    /// Starts to report crossings of `ladder` too, in events marked with `id`.
    pub(crate) fn add_threshold_set(
        &mut self,
        now: Moment,
        id: ThresholdSetId,
        ladder: Arc<Ladder>,
    ) {
        self.threshold_sets.push(ThresholdSet::new(id, ladder, now, self.entries.iter()));
        self.advance_all(now);
    }

    pub(crate) fn remove_threshold_set(&mut self, id: ThresholdSetId) {
        self.threshold_sets.retain(|set| set.id != id);
    }
}

/// For a table whose clients other tables hold too. See [`Assignments`].
impl ClientTable {
    pub(crate) fn set_assignments(&mut self, now: Moment, assignments: Arc<dyn Assignments>) {
        for client in self.entries.clients_mut() {
            client.assign(now, assignments.assignment(client.id()), &mut self.events);
        }
        self.assignments = Some(assignments);
        self.advance_all(now);
    }

    /// Stops leading one client, until the next [`Self::set_assignments`].
    pub(crate) fn step_down(&mut self, now: Moment, id: &ClientId) {
        self.update(now, id, |client, events| client.assign(now, Assignment::Follow, events));
    }

    /// Gives a joining or a transition that was just polled a serial that tells its `time`.
    pub(crate) fn date(&mut self, event: &mut ClientEvent, time: SystemTime) {
        let mut take_serial = || match self.entries.find(&event.client) {
            Some(slot) => self.entries[slot].client.take_serial(unix_micros(time)),
            None => unix_micros(time),
        };
        match &mut event.change {
            Change::Joined => _ = take_serial(),
            Change::Level(transition) if event.thresholds.is_none() => {
                transition.serial = take_serial();
            }
            _ => {}
        }
    }

    /// The clients that are followed here, and of which the lead seems to know less.
    pub(crate) fn missed_by_lead(&self, now: Moment) -> impl Iterator<Item = &Client> {
        self.clients().filter(move |client| client.is_missed_by_lead(now, &self.rules))
    }

    /// Lets a client enter the levels that had fallen due by `moment`.
    pub(crate) fn confirm(&mut self, now: Moment, id: &ClientId, moment: Moment) {
        self.update(now, id, |client, _| client.confirm(moment));
    }

    /// Takes a transition that another table has emitted.
    pub(crate) fn follow(&mut self, now: Now, id: &ClientId, transition: &Transition) {
        let Transition { to, serial, .. } = transition;
        self.update(now.counted, id, |client, events| client.follow(now, to, *serial, events));
    }

    /// Takes word that a client has joined another table at `time`, and says whether it is here.
    pub(crate) fn follow_join(&mut self, now: Now, id: &ClientId, time: SystemTime) -> bool {
        self.update(now.counted, id, |client, events| {
            client.follow_join(now, unix_micros(time), events);
        });
        self.get(id).is_some()
    }

    /// Takes word that a client was forgotten at `time`. If it has been heard since, it stays, and
    /// only the level that it had then goes. If that `is_news`, its lead says that it has joined again.
    pub(crate) fn follow_removal(
        &mut self,
        now: Now,
        id: &ClientId,
        time: SystemTime,
        is_news: bool,
    ) {
        if self.get(id).is_some_and(|client| client.save(now).is_older_than(time)) {
            return self.evict(now.counted, id);
        }
        self.update(now.counted, id, |client, events| {
            client.outlive_removal(now, unix_micros(time), is_news, events);
        });
    }

    /// Takes in what another table knows of a client.
    pub(crate) fn merge(&mut self, now: Now, other: SavedClient, allowance: Allowance) {
        if let Some(slot) = self.entries.find(&other.id) {
            self.entries[slot].client.merge(now, &other, allowance, &self.rules, &mut self.events);
            self.advance(now.counted, slot);
        } else {
            let client = self.client_from(now, SavedClient { is_overdue: false, ..other });
            self.events.push(client.event(now.counted, Change::Imported));
            self.insert(now.counted, client);
        }
    }

    /// Removes a client that is still watched elsewhere.
    pub(crate) fn evict(&mut self, now: Moment, id: &ClientId) {
        if let Some(slot) = self.entries.find(id) {
            self.remove(now, slot, Change::Evicted);
        }
    }

    /// Gives the clients that it follows until `until`, if their beats could not get here for a time.
    /// `missed` says of each whether that is so, and then whether the time is to be excused too.
    pub(crate) fn excuse_missed_beats(
        &mut self,
        now: Moment,
        until: Moment,
        missed: impl Fn(&ClientId) -> Option<bool>,
    ) {
        for client in self.entries.clients_mut().filter(|client| !client.is_led_here()) {
            match missed(client.id()) {
                Some(true) => client.excuse_missed_beats(now, until),
                Some(false) => client.grant_grace(now, Cut::Here, until),
                None => {}
            }
        }
    }
}

impl ClientTable {
    fn assignment(&self, id: &ClientId) -> Option<Assignment> {
        self.assignments.as_ref().map(|assignments| assignments.assignment(id))
    }

    fn client_from(&mut self, now: Now, saved: SavedClient) -> Client {
        let assignment = self.assignment(&saved.id);
        Client::restore(now, saved, &self.rules, assignment, &mut self.events)
    }

    fn insert(&mut self, now: Moment, client: Client) {
        let slot = self.entries.insert(client);
        self.advance(now, slot);
    }

    fn update(
        &mut self,
        now: Moment,
        id: &ClientId,
        change: impl FnOnce(&mut Client, &mut Vec<ClientEvent>),
    ) {
        if let Some(slot) = self.entries.find(id) {
            change(&mut self.entries[slot].client, &mut self.events);
            self.advance(now, slot);
        }
    }

    fn remove(&mut self, due: Moment, slot: usize, change: Change) {
        self.set_timer(slot, Moment::NEVER);
        let client = self.entries.remove(slot);
        for set in &mut self.threshold_sets {
            set.forget(slot);
        }
        self.events.push(client.event(due, change));
    }

    fn advance_all(&mut self, now: Moment) {
        let slots: Vec<usize> = self.entries.iter().map(|(slot, _)| slot).collect();
        for slot in slots {
            self.advance(now, slot);
        }
    }

    fn fire_timer(&mut self, now: Moment, slot: usize) {
        self.set_timer(slot, Moment::NEVER);
        self.advance(now, slot);
    }

    /// Brings one client up to `now`, and makes sure that its timer will not fire late.
    fn advance(&mut self, now: Moment, slot: usize) {
        let Entry { client, timer } = &mut self.entries[slot];
        let mut next = client.advance(now, &self.rules, &mut self.events);
        if next <= now {
            let forgotten = Change::Forgotten { from: Some(client.level()) };
            return self.remove(next, slot, forgotten);
        }
        for set in &mut self.threshold_sets {
            next = next.min(set.advance(now, slot, client, &mut self.events));
        }
        if next < *timer {
            self.set_timer(slot, next);
        }
    }

    fn set_timer(&mut self, slot: usize, timer: Moment) {
        let previous = std::mem::replace(&mut self.entries[slot].timer, timer);
        if previous != Moment::NEVER {
            self.timers.remove(&(previous, slot));
        }
        if timer != Moment::NEVER {
            self.timers.insert((timer, slot));
        }
        self.first_timer = if previous == self.first_timer {
            self.timers.first().map_or(Moment::NEVER, |&(first, _)| first)
        } else {
            self.first_timer.min(timer)
        };
    }
}
