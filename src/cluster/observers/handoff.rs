//! Hands clients' states to the observers that lack them.
//!
//! | Who is sent a client | When |
//! |---|---|
//! | Each observer that is new to it, or has been away | The placement has changed |
//! | All of its observers, after which it is evicted | This member is no longer one of them |
//! | Its lead | The lead has not announced what this member has seen, or this member observes it again |
//! | A follower | It has sent this member, its lead, a level other than the one announced last, or a copy that lacks beats |

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use crate::{
    api::peer::{ClientStates, envelope::Body},
    cluster::{
        member::MemberId,
        message::{BATCH, BATCH_BYTES, Call, Caller, Transmits},
        proto_conversion::to_state,
        view::View,
    },
    fleet::Fleet,
    monitor::{Client, ClientId, Moment, SavedClient},
};

/// Lets the other members hear of a change too, so that they expect what is handed to them.
const SETTLING: Duration = Duration::from_millis(200);

/// How often to look for clients that came here under another member's view, or that a lead lacks.
const SWEEP_PERIOD: Duration = Duration::from_secs(10);

/// Nearly always the lead has seen the same beats, and its announcement comes within this long.
const WAIT_FOR_LEAD: Duration = Duration::from_secs(1);

/// After this many placements with no handoff finished, no member is taken to have anything.
const MAX_UNSETTLED: usize = 4;

/// Its times are in real time.
#[derive(Debug)]
pub(crate) struct Handoff {
    /// One for each placement since the last that was carried out, that one included.
    views: Vec<Arc<View>>,
    /// Whether the queues have been filled for the newest of those.
    is_planned: bool,
    next_plan: Moment,
    queues: BTreeMap<MemberId, Queue>,
    /// The clients that this member no longer observes.
    to_evict: Vec<ClientId>,
    /// The tenures of the members that have all of their clients.
    handed_off: BTreeSet<u64>,
    /// The clients that had recovered or left here, with no word from the lead, at the last look.
    disputed: BTreeSet<ClientId>,
    next_disputes: Moment,
}

#[derive(Debug, Default)]
struct Queue {
    clients: VecDeque<ClientId>,
    /// It has the first `sent` of those.
    call: Option<Call<()>>,
    sent: usize,
}

impl Handoff {
    pub(crate) fn new(view: Arc<View>) -> Self {
        Self {
            views: vec![view],
            is_planned: false,
            next_plan: Moment::default(),
            queues: BTreeMap::new(),
            to_evict: Vec::new(),
            handed_off: BTreeSet::new(),
            disputed: BTreeSet::new(),
            next_disputes: Moment::default(),
        }
    }

    pub(crate) fn handle_view(&mut self, now: Moment, view: &Arc<View>) {
        let is_same = |last: &Arc<View>| {
            let is_kept = |member| member == view.own.id || view.has_kept(member, last);
            last.roles.placement == view.roles.placement
                && view.roles.placement.members().all(is_kept)
        };
        if self.views.last().is_some_and(is_same) {
            return;
        }
        if self.views.len() > MAX_UNSETTLED {
            self.views = vec![Arc::new(View::alone(view.own))];
        }
        self.views.push(view.clone());
        self.is_planned = false;
        self.next_plan = now + SETTLING;
        self.queues.clear();
        self.handed_off.clear();
    }

    pub(crate) fn handle_done(&mut self, answer: Caller) {
        if let Some(queue) = self.queues.get_mut(&answer.member)
            && queue.call.take_if(|call| call.is_answered_by(answer)).is_some()
        {
            queue.clients.drain(..queue.sent);
        }
    }

    /// Sends `member` what has become of the clients of which it disputes the level, or has missed a
    /// transition or some beats.
    pub(crate) fn correct(&mut self, fleet: &Fleet, member: MemberId, sent: &[SavedClient]) {
        for theirs in sent {
            let is_wrong = |client: &Client, now| {
                let is_behind =
                    theirs.serial < client.serial() || client.is_later_than(now, theirs);
                client.is_led_here() && (theirs.announced.is_some() || is_behind)
            };
            if fleet.inspect(&theirs.id, is_wrong) == Some(true) {
                self.queues.entry(member).or_default().clients.push_back(theirs.id.clone());
            }
        }
    }

    /// It blocks.
    pub(crate) fn step(&mut self, fleet: &Fleet, view: &Arc<View>, out: &mut Transmits) {
        // A member that is cut off has counted time against clients that it could not have heard.
        if view.is_isolated() {
            return;
        }
        let now = fleet.now().real;
        if self.next_plan <= now && (!self.is_planned || self.queues.is_empty()) {
            self.plan(fleet, view);
            self.next_plan = now + SWEEP_PERIOD;
        }
        if !self.is_planned {
            return;
        }
        if self.next_disputes <= now {
            self.next_disputes = now + WAIT_FOR_LEAD;
            self.report_disputes(fleet, view);
        }
        self.queues.retain(|&member, queue| queue.poll(member, fleet, out));

        let is_served = |(member, _): &(&MemberId, _)| !self.queues.contains_key(member);
        let served = view.others.iter().filter(is_served);
        self.handed_off.extend(served.filter_map(|(_, other)| other.tenure));
        if self.queues.is_empty() && view.is_leading() {
            self.views = vec![view.clone()];
            for id in std::mem::take(&mut self.to_evict) {
                fleet.update(&id, |table| table.evict(fleet.now().counted, &id));
            }
        }
    }

    /// Whether no member is known to lack a client of this one's.
    pub(crate) fn is_done(&self) -> bool {
        self.is_planned && self.queues.is_empty()
    }

    pub(crate) fn handed_off(&self) -> BTreeSet<u64> {
        self.handed_off.clone()
    }

    fn plan(&mut self, fleet: &Fleet, view: &View) {
        self.is_planned = true;
        self.to_evict.clear();
        fleet.update_shards(|table, now| {
            for client in table.clients() {
                let id = client.id();
                self.plan_for(id, view);
                // Its lead may take this member to have had it all along, and so send nothing.
                if client.is_cut_off() && self.views.iter().any(|old| !old.observes(id)) {
                    self.tell_lead(id, view);
                }
            }
            for client in table.missed_by_lead(now.counted) {
                self.tell_lead(client.id(), view);
            }
        });
    }

    fn plan_for(&mut self, id: &ClientId, view: &View) {
        let is_observed = view.observes(id);
        if !is_observed {
            self.to_evict.push(id.clone());
        } else if self.views.len() == 1 {
            return;
        }
        for member in view.other_observers(id) {
            let had_it = |old: &Arc<View>| {
                view.has_kept(member, old) && old.roles.placement.is_observer(id, member)
            };
            if !is_observed || !self.views.iter().all(had_it) {
                self.queues.entry(member).or_default().clients.push_back(id.clone());
            }
        }
    }

    fn report_disputes(&mut self, fleet: &Fleet, view: &View) {
        let new = fleet.confirmations().take_disputed();
        for id in std::mem::replace(&mut self.disputed, new) {
            if fleet.inspect(&id, |client, _| client.disputed_level().is_some()) == Some(true) {
                self.tell_lead(&id, view);
            }
        }
    }

    fn tell_lead(&mut self, id: &ClientId, view: &View) {
        if let Some(lead) = view.lead_of(id).filter(|&lead| lead != view.own.id) {
            self.queues.entry(lead).or_default().clients.push_back(id.clone());
        }
    }
}

impl Queue {
    /// Says whether anything has yet to be answered.
    fn poll(&mut self, member: MemberId, fleet: &Fleet, out: &mut Transmits) -> bool {
        let Self { clients, call, sent } = self;
        if call.is_none() && !clients.is_empty() {
            *call = Some(Call::new(member, ()));
            *sent = clients.len().min(BATCH);
        }
        let Some(call) = call else { return false };
        // A state says how long ago its client was heard, so an old one would pass for a later beat.
        let body = |(): &()| {
            let mut states = Vec::new();
            let mut bytes = 0;
            for (index, id) in clients.iter().take(*sent).enumerate() {
                if bytes >= BATCH_BYTES {
                    *sent = index;
                    break;
                }
                if let Some(state) = fleet.inspect(id, Client::save).map(to_state) {
                    bytes += prost::Message::encoded_len(&state);
                    states.push(state);
                }
            }
            Body::Handoff(ClientStates { states })
        };
        call.poll_with(fleet.now().real, body, out);
        true
    }
}
