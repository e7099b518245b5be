//! The other members: those that are alive, those that are lost, and whether enough of them can be
//! reached for this monitor to trust that a client it does not hear is down.

use std::{collections::BTreeMap, ops::Range, time::Duration};

use super::link::{Link, LinkState};
use crate::{
    cluster::{
        member::{Member, MemberId},
        view::Quorum,
    },
    monitor::Moment,
};

/// How long an isolated monitor sends its clients away before it judges those that stay.
pub(super) const SHEDDING: Duration = Duration::from_secs(15);

/// How long a member whose link is down keeps its place as an observer. Moving clients is costly.
const PLACE_KEPT: Duration = Duration::from_secs(10);

/// How long a member is still shown as dead after it has been written off.
pub(super) const SHOWN_DEAD: Duration = Duration::from_secs(3600);

/// How many lost members are remembered, and so dialled again. As many that left are remembered too.
const MAX_LOST: usize = 64;

#[derive(Debug)]
pub(super) struct Entry {
    pub(super) member: Member,
    pub(super) link: Link,
    /// As in `OtherMember`.
    pub(super) tenure: Option<u64>,
    /// Set once gossip has given it up, and nothing comes over its link either.
    lost_since: Option<Moment>,
    is_gossiped: bool,
    /// Whether it answers this member's calls, whatever becomes of its own.
    pub(super) answers_calls: bool,
}

/// Its times are in real time.
#[derive(Debug)]
pub(super) struct MemberTable {
    entries: BTreeMap<MemberId, Entry>,
    /// The runs that have said that they are stopping, though gossip may not know it yet.
    left: Vec<Member>,
    write_off_after: Duration,
    isolated_since: Option<Moment>,
    /// The last that named a session or a tenure.
    number: u64,
}

impl MemberTable {
    /// `former` are the members from before a restart, which are lost until they are found.
    pub(super) fn new(now: Moment, former: Vec<Member>, write_off_after: Duration) -> Self {
        let lost = |member: Member| {
            let mut entry = Entry::new(now, member);
            entry.link.state = LinkState::Down { since: now };
            entry.lost_since = Some(now);
            (member.id, entry)
        };
        let entries = former.into_iter().map(lost).collect();
        Self { entries, left: Vec::new(), write_off_after, isolated_since: None, number: 0 }
    }

    /// Takes the other members that gossip finds alive.
    pub(super) fn handle_gossip(&mut self, now: Moment, online: &[Member]) {
        for &member in online {
            let is_earlier = |old: &Entry| old.member.boot < member.boot;
            if self.rivals_of(member).all(is_earlier) {
                self.admit(now, member);
            }
        }
        for entry in self.entries.values_mut() {
            entry.is_gossiped = online.contains(&entry.member);
            if entry.is_gossiped && entry.lost_since.is_some() && entry.link.status.sent == 0 {
                // It was known only from before a restart.
                entry.link = Link::new(now);
            }
        }
    }

    /// The entry for a run that has been heard of, unless it has left or another has its place.
    pub(super) fn admit(&mut self, now: Moment, member: Member) -> Option<&mut Entry> {
        // Two runs can be alive at once only if they share a copy of one store.
        let is_incumbent = |old: &Entry| {
            old.link.session().is_some()
                && (old.member.gossip != member.gossip || old.member.boot > member.boot)
        };
        if self.left.contains(&member) || self.rivals_of(member).any(is_incumbent) {
            return None;
        }
        self.entries.retain(|_, entry| !entry.is_rival_of(member));
        Some(self.entries.entry(member.id).or_insert_with(|| Entry::new(now, member)))
    }

    /// Takes a member's own word that it is stopping. It no longer counts at all.
    pub(super) fn handle_leave(&mut self, member: Member) {
        self.entries.retain(|_, entry| entry.member != member);
        if !self.left.contains(&member) {
            self.left.push(member);
            self.left.drain(..self.left.len().saturating_sub(MAX_LOST));
        }
    }

    /// Gives each link time to form again, since nothing was read for a while.
    pub(super) fn handle_stall(&mut self, now: Moment) {
        for entry in self.entries.values_mut().filter(|entry| !entry.link.is_down()) {
            entry.link = Link::new(now);
        }
    }

    /// Brings the links up to date, and all that follows from them.
    pub(super) fn poll(&mut self, now: Moment) {
        let mut next_number = || {
            self.number += 1;
            self.number
        };
        for entry in self.entries.values_mut() {
            entry.link.poll(now, &mut next_number);
            let is_lost = entry.link.is_down() && !entry.is_gossiped && !entry.link.is_heard(now);
            entry.lost_since = is_lost.then(|| entry.lost_since.unwrap_or(now));
            let is_long_down =
                matches!(entry.link.state, LinkState::Down { since } if since + PLACE_KEPT <= now);
            let is_placed =
                !is_lost && !is_long_down && (entry.tenure.is_some() || !entry.link.is_down());
            entry.tenure = is_placed.then(|| entry.tenure.unwrap_or_else(&mut next_number));
        }
        while self.lost().count() > MAX_LOST {
            let oldest = self.lost().min_by_key(|entry| entry.lost_since).map(|entry| entry.member);
            self.entries.retain(|_, entry| Some(entry.member) != oldest);
        }
    }

    pub(super) fn quorum(&mut self, now: Moment) -> Quorum {
        let size = self.size(now);
        let is_half = |others: usize| 2 * (others + 1) >= size;
        if is_half(self.alive().filter(|entry| !entry.link.is_down()).count()) {
            self.isolated_since = None;
            return Quorum::Held;
        }
        // Isolation is bounded, unless the others are seen to be at work.
        let are_others_at_work = is_half(self.alive().filter(|entry| entry.answers_calls).count());
        match now.since(*self.isolated_since.get_or_insert(now)) {
            time if time >= self.write_off_after && !are_others_at_work => Quorum::Held,
            time if time < SHEDDING => Quorum::Shedding,
            _ => Quorum::Isolated,
        }
    }

    /// The latest time at which this member is known to have been heard by a quorum.
    pub(super) fn heard_by_quorum_at(&self, now: Moment) -> Moment {
        let mut times: Vec<_> = self.alive().map(|entry| entry.link.echoed).chain([now]).collect();
        times.sort_unstable_by(|a, b| b.cmp(a));
        times.get(self.size(now).div_ceil(2) - 1).copied().unwrap_or_default()
    }

    /// How many members count when a quorum is reckoned, this one included.
    pub(super) fn size(&self, now: Moment) -> usize {
        let counts = |since: Moment| now.since(since) < self.write_off_after;
        1 + self.entries.values().filter(|entry| entry.lost_since.is_none_or(counts)).count()
    }

    /// In the order of their ids.
    pub(super) fn alive(&self) -> impl Iterator<Item = &Entry> {
        self.entries.values().filter(|entry| entry.lost_since.is_none())
    }

    pub(super) fn alive_mut(&mut self) -> impl Iterator<Item = &mut Entry> {
        self.entries.values_mut().filter(|entry| entry.lost_since.is_none())
    }

    pub(super) fn lost(&self) -> impl Iterator<Item = &Entry> {
        self.entries.values().filter(|entry| entry.lost_since.is_some())
    }

    /// The lost that still count.
    pub(super) fn missed(&self, now: Moment) -> Vec<Member> {
        self.lost_for(now, Duration::ZERO..self.write_off_after)
    }

    /// Those that no longer do, and are still worth telling of.
    pub(super) fn written_off(&self, now: Moment) -> Vec<Member> {
        self.lost_for(now, self.write_off_after..self.write_off_after.saturating_add(SHOWN_DEAD))
    }

    fn lost_for(&self, now: Moment, time: Range<Duration>) -> Vec<Member> {
        let is_within = |since: Moment| time.contains(&now.since(since));
        let lost = self.lost().filter(|entry| entry.lost_since.is_some_and(is_within));
        lost.map(|entry| entry.member).collect()
    }

    fn rivals_of(&self, member: Member) -> impl Iterator<Item = &Entry> {
        self.entries.values().filter(move |entry| entry.is_rival_of(member))
    }
}

impl Entry {
    fn new(now: Moment, member: Member) -> Self {
        let link = Link::new(now);
        Self {
            member,
            link,
            tenure: None,
            lost_since: None,
            is_gossiped: false,
            answers_calls: false,
        }
    }

    /// Whether `member` is another run of the same monitor, or another monitor at its address.
    fn is_rival_of(&self, member: Member) -> bool {
        self.member != member
            && (self.member.id == member.id || self.member.gossip == member.gossip)
    }
}
