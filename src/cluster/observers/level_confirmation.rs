//! Before the lead raises a client's level, it asks the other observers whether they have heard
//! more, as SWIM's indirect ping does.

use std::{collections::BTreeSet, time::Duration};

use crate::{
    api::peer::{ClientIds, envelope::Body},
    cluster::{
        member::MemberId,
        message::{BATCH, Call, Caller, Transmits},
        view::View,
    },
    fleet::Fleet,
    monitor::{ClientId, Moment, Now},
};

/// An observer that seems reachable and yet does not answer is waited for this long.
const MAX_WAIT: Duration = Duration::from_secs(4);

/// How many inquiries may be under way. Further clients wait their turn.
const MAX_INQUIRIES: usize = 64;

#[derive(Debug, Default)]
pub(crate) struct Confirmations {
    waiting: BTreeSet<ClientId>,
    inquiries: Vec<Inquiry>,
}

/// The clients that fell due together.
#[derive(Debug)]
struct Inquiry {
    clients: Vec<ClientId>,
    asked: Now,
    unanswered: Vec<Call>,
    answered: Vec<MemberId>,
}

impl Confirmations {
    /// Says when it was asked for, in real time, if it is still awaited. Merge its states before the
    /// next step.
    pub(crate) fn handle_answer(&mut self, answer: Caller) -> Option<Moment> {
        let is_answered = |call: &Call| call.is_answered_by(answer);
        let inquiry =
            self.inquiries.iter_mut().find(|one| one.unanswered.iter().any(is_answered))?;
        inquiry.unanswered.retain(|call| !is_answered(call));
        inquiry.answered.push(answer.member);
        Some(inquiry.asked.real)
    }

    /// This member was last known to be heard by a quorum at `heard_at`, in real time.
    pub(crate) fn step(
        &mut self,
        fleet: &Fleet,
        view: &View,
        heard_at: Moment,
        out: &mut Transmits,
    ) {
        self.waiting.append(&mut fleet.confirmations().take_unconfirmed());
        while !self.waiting.is_empty() && self.inquiries.len() < MAX_INQUIRIES {
            let clients = std::iter::from_fn(|| self.waiting.pop_first()).take(BATCH).collect();
            self.inquiries.push(Inquiry::new(clients, fleet.now(), view));
        }
        for inquiry in &mut self.inquiries {
            inquiry.step(fleet, view, heard_at, out);
        }
        self.inquiries.retain(|inquiry| !inquiry.clients.is_empty());
    }
}

impl Inquiry {
    fn new(clients: Vec<ClientId>, asked: Now, view: &View) -> Self {
        let ask = |(member, ids)| Call::new(member, Body::Inquiry(ClientIds { ids }));
        let unanswered = view.by_other_observer(&clients).into_iter().map(ask).collect();
        Self { clients, asked, unanswered, answered: Vec::new() }
    }

    /// Lets each client go on for which there is nothing left to wait.
    fn step(&mut self, fleet: &Fleet, view: &View, heard_at: Moment, out: &mut Transmits) {
        let Self { clients, asked, unanswered, answered } = self;
        let now = fleet.now();
        unanswered.retain(|call| view.is_reachable(call.member()));
        let is_overdue = now.counted.since(asked.counted) >= MAX_WAIT;
        // Observers that do not answer may be the first sign that this member is the one cut off.
        let is_still_heard = asked.real <= heard_at || view.is_isolated();
        let is_confirmed = |id: &mut ClientId| {
            let others = view.other_observers(id);
            let is_awaited = unanswered.iter().any(|call| others.contains(&call.member()));
            let has_answer = others.is_empty() || others.iter().any(|one| answered.contains(one));
            is_overdue || !is_awaited && (has_answer || is_still_heard)
        };
        for id in clients.extract_if(.., is_confirmed) {
            fleet.update(&id, |table| table.confirm(fleet.now().counted, &id, asked.counted));
        }
        for call in unanswered.iter_mut().filter(|_| !clients.is_empty()) {
            call.poll(now.real, out);
        }
    }
}
