//! What lies between the members: it delays, reorders, drops and cuts off.

use std::time::Duration;

use crate::api::peer::Envelope;

/// Hosts go by their indices.
#[derive(Debug, Default)]
pub(super) struct Network {
    /// Each with when it arrives, and where.
    in_flight: Vec<(Duration, usize, Envelope)>,
    cuts: Vec<Cut>,
    /// Until then it loses some messages, repeats some, and is slow.
    pub(super) lossy_until: Duration,
}

/// Nothing gets `from` one host `to` another.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cut {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) until: Duration,
    /// Whether it is only the gRPC port that is closed.
    pub(super) spares_gossip: bool,
}

impl Network {
    pub(super) fn cut(&mut self, cut: Cut) {
        self.cuts.push(cut);
    }

    pub(super) fn send(&mut self, now: Duration, from: usize, to: usize, envelope: Envelope) {
        let is_lossy = now < self.lossy_until;
        if !self.is_open(now, from, to) || is_lossy && fastrand::u8(..8) == 0 {
            return;
        }
        let arrival =
            || now + Duration::from_millis(fastrand::u64(..if is_lossy { 400 } else { 60 }));
        if is_lossy && fastrand::u8(..8) == 0 {
            self.in_flight.push((arrival(), to, envelope.clone()));
        }
        self.in_flight.push((arrival(), to, envelope));
    }

    /// What has arrived at a host by `now`.
    pub(super) fn receive(&mut self, now: Duration, host: usize) -> Vec<Envelope> {
        let arrived =
            self.in_flight.extract_if(.., |(arrives, to, _)| *to == host && *arrives <= now);
        arrived.map(|(.., envelope)| envelope).collect()
    }

    pub(super) fn is_open(&self, now: Duration, from: usize, to: usize) -> bool {
        !self.cuts_at(now).any(|cut| (cut.from, cut.to) == (from, to))
    }

    pub(super) fn is_linked(&self, now: Duration, one: usize, other: usize) -> bool {
        self.is_open(now, one, other) && self.is_open(now, other, one)
    }

    /// Whether one host can make a call to another, and get the answer.
    pub(super) fn can_call(&self, now: Duration, from: usize, to: usize) -> bool {
        let is_answer_lost = |cut: &Cut| (cut.from, cut.to) == (to, from) && !cut.spares_gossip;
        self.is_open(now, from, to) && !self.cuts_at(now).any(is_answer_lost)
    }

    pub(super) fn can_gossip(&self, now: Duration, one: usize, other: usize) -> bool {
        let is_between = |cut: &Cut| [(one, other), (other, one)].contains(&(cut.from, cut.to));
        !self.cuts_at(now).any(|cut| is_between(cut) && !cut.spares_gossip)
    }

    pub(super) fn is_cut(&self, now: Duration) -> bool {
        self.cuts_at(now).next().is_some()
    }

    fn cuts_at(&self, now: Duration) -> impl Iterator<Item = &Cut> {
        self.cuts.iter().filter(move |cut| now < cut.until)
    }
}
