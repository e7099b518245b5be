//! The members that gossip finds alive, those that are lost, and whether enough of them can be
//! reached for this monitor to trust that a client it does not hear is down. It does no I/O.

use std::{collections::BTreeMap, net::SocketAddr, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{monitor::Moment, store::Document};

/// How long an isolated monitor sends its clients away before it judges those that stay.
const SHEDDING: Duration = Duration::from_secs(15);

/// How long a member is still shown as dead after it has been written off.
const SHOWN_DEAD: Duration = Duration::from_secs(3600);

/// How many lost members are remembered, and so dialled again.
const MAX_LOST: usize = 64;

/// The id of a monitor's journal, which stays with its store.
pub(crate) type MemberId = u64;

/// Its fields are stored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Member {
    pub(crate) id: MemberId,
    /// Rises with each start.
    pub(crate) boot: u64,
    pub(crate) gossip: SocketAddr,
    pub(crate) grpc: SocketAddr,
    pub(crate) observers: usize,
}

/// The other members, so that a restarted monitor knows whom to look for and when it is alone.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct KnownMembers(pub(crate) Vec<Member>);

impl Document for KnownMembers {
    const KIND: &str = "members";
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Quorum {
    /// At least half of the members can be reached.
    Held,
    /// Fewer can, so it is most likely this monitor that is cut off. It leads nobody, and
    /// sends its clients to the others.
    Shedding,
    /// It has been so for a while, and judges only the clients that still reach it.
    Isolated,
}

#[derive(Debug)]
pub(crate) struct MemberTable {
    alive: BTreeMap<MemberId, Member>,
    lost: BTreeMap<MemberId, (Member, Moment)>,
    /// The runs, by id and boot, that are over though gossip may not know it yet.
    ended: BTreeMap<MemberId, u64>,
    write_off_after: Duration,
    isolated_since: Option<Moment>,
}

impl MemberTable {
    /// `former` are the members from before a restart, which are lost until they are found.
    pub(crate) fn new(now: Moment, former: Vec<Member>, write_off_after: Duration) -> Self {
        let lost = former.into_iter().map(|member| (member.id, (member, now))).collect();
        Self {
            alive: BTreeMap::new(),
            lost,
            ended: BTreeMap::new(),
            write_off_after,
            isolated_since: None,
        }
    }

    /// Takes the members that gossip finds alive.
    pub(crate) fn handle_gossip(&mut self, now: Moment, mut online: Vec<Member>) {
        self.ended.retain(|id, boot| online.iter().any(|one| one.id == *id && one.boot <= *boot));
        online.retain(|one| self.ended.get(&one.id).is_none_or(|&boot| one.boot > boot));
        // A later run of a monitor, or a later monitor at one address, ends the earlier.
        let replaces = |new: &Member, old: &Member| new.id == old.id || new.gossip == old.gossip;
        let is_latest =
            |one: &&Member| !online.iter().any(|new| new.boot > one.boot && replaces(new, one));
        let alive = online.iter().filter(is_latest).map(|one| (one.id, one.clone())).collect();

        for (id, member) in std::mem::replace(&mut self.alive, alive) {
            self.lost.insert(id, (member, now));
        }
        self.lost.retain(|_, (old, _)| !self.alive.values().any(|new| replaces(new, old)));
        while self.lost.len() > MAX_LOST {
            let oldest = self.lost.iter().min_by_key(|(_, (_, since))| *since).map(|(&id, _)| id);
            self.lost.retain(|&id, _| Some(id) != oldest);
        }
    }

    /// Takes a member's own word that it is stopping. It no longer counts at all.
    pub(crate) fn handle_leave(&mut self, member: &Member) {
        self.ended.insert(member.id, member.boot);
        self.alive.retain(|_, alive| alive != member);
        self.lost.retain(|_, (lost, _)| lost != member);
    }

    /// Where this monitor stands if `reachable` members answer it, itself included.
    pub(crate) fn quorum(&mut self, now: Moment, reachable: usize) -> Quorum {
        let counts = |since: Moment| now.since(since) < self.write_off_after;
        let size =
            self.alive.len() + self.lost.values().filter(|(_, since)| counts(*since)).count();
        if 2 * reachable >= size {
            self.isolated_since = None;
            return Quorum::Held;
        }
        // Isolation is bounded even if gossip gets through and calls never do.
        match *self.isolated_since.get_or_insert(now) {
            since if !counts(since) => Quorum::Held,
            since if now.since(since) < SHEDDING => Quorum::Shedding,
            _ => Quorum::Isolated,
        }
    }

    /// In the order of their ids.
    pub(crate) fn alive(&self) -> impl Iterator<Item = &Member> {
        self.alive.values()
    }

    pub(crate) fn lost(&self) -> impl Iterator<Item = &Member> {
        self.lost.values().map(|(member, _)| member)
    }

    /// The lost that are still worth telling of.
    pub(crate) fn missed(&self, now: Moment) -> impl Iterator<Item = &Member> {
        let recent = self
            .lost
            .values()
            .filter(move |(_, since)| now.since(*since) < self.write_off_after + SHOWN_DEAD);
        recent.map(|(member, _)| member)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WRITE_OFF: Duration = Duration::from_secs(300);

    fn member(id: u64, boot: u64) -> Member {
        let address = ([127, 0, 0, 1], id as u16).into();
        Member { id, boot, gossip: address, grpc: address, observers: 3 }
    }

    fn table_of(size: u64) -> MemberTable {
        let mut table = MemberTable::new(Moment::START, Vec::new(), WRITE_OFF);
        table.handle_gossip(Moment::START, (1..=size).map(|id| member(id, 1)).collect());
        table
    }

    #[test]
    fn one_of_three_is_isolated_for_a_bounded_time_and_one_of_two_is_not() {
        let mut table = table_of(3);
        assert_eq!(table.quorum(Moment::START, 1), Quorum::Shedding);
        table.handle_gossip(Moment::START, vec![member(1, 1)]);
        assert_eq!(table.quorum(Moment::START + SHEDDING, 1), Quorum::Isolated);
        assert_eq!(table.quorum(Moment::START + WRITE_OFF, 1), Quorum::Held);
        assert_eq!(table.missed(Moment::START + WRITE_OFF + SHOWN_DEAD).count(), 0);
        assert_eq!(table.lost().count(), 2, "they are still dialled");
        assert_eq!(table_of(2).quorum(Moment::START, 1), Quorum::Held);
    }

    #[test]
    fn members_that_leave_are_not_missed_even_while_gossip_still_has_them() {
        let mut table = table_of(3);
        [2, 3].into_iter().for_each(|id| table.handle_leave(&member(id, 1)));
        table.handle_gossip(Moment::START, vec![member(1, 1), member(2, 1)]);
        assert_eq!((table.alive().count(), table.quorum(Moment::START, 1)), (1, Quorum::Held));
    }

    #[test]
    fn a_restarted_member_is_alive_whatever_becomes_of_its_last_run() {
        let mut table = table_of(2);
        for online in
            [vec![member(1, 1), member(2, 2), member(2, 1)], vec![member(1, 1), member(2, 2)]]
        {
            table.handle_gossip(Moment::START, online);
            assert!(table.alive().eq(&[member(1, 1), member(2, 2)]) && table.lost().count() == 0);
        }
    }
}
