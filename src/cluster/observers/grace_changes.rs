//! Only the member that a relay is connected to can see it go and come back. It tells the observers
//! of that relay's clients, so that they give the same grace and end it at the same time.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use crate::{
    api::peer::{self, envelope::Body},
    cluster::{
        member::MemberId,
        message::{Call, Caller, Transmits},
        view::View,
    },
    fleet::Fleet,
    monitor::{ClientId, Cut, Moment, micros},
};

/// Ids in one message.
const BATCH: usize = 5000;

/// How many messages may wait for one member. The oldest are of least use.
const MAX_WAITING: usize = 1000;

#[derive(Clone, Copy, Debug)]
pub(crate) enum GraceChange {
    /// The relay is lost, and its clients get this long.
    Begin(Duration),
    /// It is back, after an outage of this length.
    End(Duration),
}

/// By member, the messages that it has yet to answer. Only the first is under way.
#[derive(Debug, Default)]
pub(crate) struct GraceSender(BTreeMap<MemberId, VecDeque<Call>>);

impl GraceSender {
    pub(crate) fn push(&mut self, view: &View, clients: &[ClientId], change: GraceChange) {
        let (is_back, duration) = match change {
            GraceChange::Begin(grace) => (false, micros(grace)),
            GraceChange::End(outage) => (true, micros(outage)),
        };
        for (member, ids) in view.by_other_observer(clients) {
            let calls = self.0.entry(member).or_default();
            for batch in ids.chunks(BATCH) {
                let change = peer::GraceChange { client_ids: batch.to_vec(), is_back, duration };
                calls.push_back(Call::new(member, Body::GraceChange(change)));
            }
            calls.drain(..calls.len().saturating_sub(MAX_WAITING));
        }
    }

    pub(crate) fn handle_done(&mut self, answer: Caller) {
        if let Some(calls) = self.0.get_mut(&answer.member) {
            calls.pop_front_if(|call| call.is_answered_by(answer));
        }
    }

    pub(crate) fn poll(&mut self, now: Moment, view: &View, out: &mut Transmits) {
        self.0.retain(|&member, calls| view.is_reachable(member) && !calls.is_empty());
        for call in self.0.values_mut().filter_map(VecDeque::front_mut) {
            call.poll(now, out);
        }
    }
}

/// It blocks.
pub(crate) fn apply_grace_change(fleet: &Fleet, change: &peer::GraceChange) {
    let now = fleet.now();
    let duration = Duration::from_micros(change.duration);
    let until = now.counted + duration.min(fleet.grace());
    for id in change.client_ids.iter().filter_map(|id| ClientId::new(id).ok()) {
        fleet.update(&id, |table| match change.is_back {
            true => table.end_grace(now, &id, Cut::Upstream, duration),
            false => table.grant_grace(now.counted, &id, Cut::Upstream, until),
        });
    }
    if !change.is_back && change.client_ids.len() < BATCH {
        fleet.update_shards(|table, now| {
            table.grant_grace_to_unplaced(now.counted, Cut::Upstream, until)
        });
    }
}
