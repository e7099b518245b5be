use std::{
    collections::{BTreeMap, BTreeSet},
    iter::once,
    ops::Range,
    time::{Duration, SystemTime},
};

use super::{
    link::TIMEOUT,
    member_table::{SHEDDING, SHOWN_DEAD},
    *,
};
use crate::{
    api::peer::envelope::Body,
    cluster::{
        member::{Member, MemberId},
        message::Transmits,
        view::{Quorum, View},
    },
    config::{ClusterKey, ClusterSettings},
    monitor::{Assignment, Assignments, ClientId, Moment, Now, Time, unix_micros},
};

const SECOND: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(100);
const GRACE: Duration = Duration::from_secs(10);
const WRITE_OFF: Duration = Duration::from_secs(300);
const TTL: Duration = Duration::from_secs(3600);

/// Members whose statuses take a tick to arrive, and whose workers finish everything at once.
#[derive(Default)]
struct Bench {
    members: BTreeMap<MemberId, Membership>,
    elapsed: Duration,
    /// No status gets from the first to the second.
    cuts: BTreeSet<(MemberId, MemberId)>,
    frozen: BTreeSet<MemberId>,
    /// Those whose workers never catch up.
    behind: BTreeSet<MemberId>,
}

fn member(id: MemberId, boot: u64) -> Member {
    let address = ([127, 0, 0, 1], id as u16).into();
    Member { id, boot, gossip: address, grpc: address }
}

fn wall(elapsed: Duration) -> SystemTime {
    SystemTime::UNIX_EPOCH + 1_000_000 * SECOND + elapsed
}

impl Bench {
    fn of(size: MemberId) -> Self {
        let mut bench = Self::default();
        for id in 1..=size {
            bench.start(member(id, 1));
        }
        bench.run(SECOND);
        bench
    }

    fn time(&self) -> Time {
        let real = Moment::START + self.elapsed;
        Time { now: Now { counted: real, real }, wall: wall(self.elapsed) }
    }

    fn start(&mut self, own: Member) {
        self.restart(own, Vec::new());
    }

    /// Starts a member that has known the `former` ones.
    fn restart(&mut self, own: Member, former: Vec<Member>) {
        let settings = ClusterSettings {
            listen: own.gossip,
            advertise: None,
            key: ClusterKey([0; 32]),
            join: Vec::new(),
            observers: 3,
            write_off_after: WRITE_OFF,
            tombstone_ttl: TTL,
            lifeguard: true,
        };
        let now = self.time().now.real;
        let membership = Membership::new(now, own, settings, former, CurrentPeriod::default());
        self.members.insert(own.id, membership);
        self.gossip();
    }

    /// Has gossip find just the members that are running.
    fn gossip(&mut self) {
        let online: Vec<_> = self.members.values().map(|one| one.view().own).collect();
        let now = self.time().now.real;
        for membership in self.members.values_mut() {
            membership.handle_gossip(now, online.clone());
        }
    }

    fn cut_off(&mut self, deaf: MemberId) {
        self.cuts.extend(self.members.keys().map(|&from| (from, deaf)));
    }

    fn run(&mut self, time: Duration) {
        for _ in 0..time.as_millis() / TICK.as_millis() {
            self.tick();
        }
    }

    fn tick(&mut self) {
        self.elapsed += TICK;
        let time = self.time();
        let mut statuses = Vec::new();
        for (&id, membership) in self.members.iter_mut() {
            if self.frozen.contains(&id) {
                continue;
            }
            let others = || membership.view().others.values();
            let sessions: BTreeSet<_> = others().filter_map(|other| other.session).collect();
            let progress = Progress {
                caught_up: if self.behind.contains(&id) { [].into() } else { sessions.clone() },
                handed_off: others().filter_map(|other| other.tenure).collect(),
                yielded: sessions,
                is_drained: membership.view().is_leaving,
            };
            let mut out = Transmits::new(id);
            membership.step(time, GRACE, &progress, &mut out);
            statuses.append(&mut out.now);
        }
        for envelope in statuses {
            let is_lost = self.cuts.contains(&(envelope.sender, envelope.recipient))
                || self.frozen.contains(&envelope.recipient);
            if let Some(recipient) = self.members.get_mut(&envelope.recipient).filter(|_| !is_lost)
                && let Some(Body::Status(status)) = envelope.body
            {
                recipient.handle_status(time, envelope.sender, status);
            }
        }
    }

    fn view(&self, id: MemberId) -> &View {
        self.members[&id].view()
    }

    /// How many leads each of 60 clients has, among the members that are awake.
    fn lead_counts(&self) -> BTreeSet<usize> {
        let count = |n| {
            let client = ClientId::new(&format!("client-{n}")).unwrap();
            let awake = self.members.iter().filter(|(id, _)| !self.frozen.contains(id));
            awake.filter(|(_, one)| one.view().assignment(&client) == Assignment::Lead).count()
        };
        (0..60).map(count).collect()
    }

    /// Runs for `time`, in which no client may have two leads. At its end each must have one.
    #[track_caller]
    fn hands_over_within(&mut self, time: Duration) {
        for _ in 0..time.as_millis() / TICK.as_millis() {
            self.tick();
            assert!(self.lead_counts().last() < Some(&2), "two leads at {:?}", self.elapsed);
        }
        assert_eq!(self.lead_counts(), [1].into());
    }
}

#[test]
fn a_member_that_gossips_and_cannot_be_reached_is_replaced_within_three_seconds() {
    let mut bench = Bench::of(3);
    bench.cut_off(1);
    bench.run(3 * SECOND);
    assert_eq!(bench.lead_counts(), [1].into());
    assert_eq!(bench.view(2).roles.leads, [2, 3]);
    assert!(bench.view(1).is_isolated());

    bench.cuts.clear();
    bench.hands_over_within(2 * SECOND);
    assert_eq!(bench.view(2).roles.leads, [1, 2, 3]);
}

#[test]
fn a_member_knows_when_those_that_answer_it_cannot_call_it() {
    let mut bench = Bench::of(3);
    bench.cut_off(1);
    bench.run(6 * SECOND);
    let now = bench.time().now.real;
    let deaf = bench.members.get_mut(&1).unwrap();
    assert!(!deaf.is_unreachable(now), "the others may be dead");
    deaf.handle_calls(|_| true);
    assert!(deaf.is_unreachable(now));

    bench.run(WRITE_OFF);
    assert!(bench.view(1).is_isolated(), "it would accuse the clients that the others hear");
}

#[test]
fn no_client_has_two_leads_as_members_join_restart_and_leave() {
    let mut bench = Bench::of(3);
    bench.start(member(4, 1));
    bench.hands_over_within(2 * SECOND);
    bench.start(member(2, 2));
    bench.hands_over_within(2 * SECOND);
    assert_eq!(bench.view(1).roles.leads, [1, 2, 3, 4]);

    for id in [3, 4, 2] {
        let now = bench.time().now.real;
        bench.members.get_mut(&id).unwrap().leave(now);
        bench.hands_over_within(SECOND);
        assert!(bench.members.remove(&id).unwrap().has_left());
    }
    assert!(bench.view(1).is_whole, "members that have left are missed");
}

#[test]
fn a_member_leads_only_once_it_has_caught_up_or_its_grace_is_over() {
    let mut bench = Bench::of(3);
    bench.behind.insert(4);
    bench.start(member(4, 1));
    bench.hands_over_within(GRACE - SECOND);
    assert!(!bench.view(4).is_leading());
    bench.run(2 * SECOND);
    assert!(bench.view(4).is_leading());
}

#[test]
fn a_member_that_wakes_from_a_freeze_leads_nobody_until_the_others_have_yielded() {
    let mut bench = Bench::of(3);
    bench.frozen.insert(1);
    bench.hands_over_within(3 * SECOND);
    bench.frozen.clear();
    bench.hands_over_within(2 * SECOND);
    assert!(bench.view(1).is_leading());
}

#[test]
fn one_of_three_is_isolated_for_a_bounded_time_and_one_of_two_is_not() {
    let alone_of = |size| {
        let mut bench = Bench::of(size);
        bench.members.retain(|&id, _| id == 1);
        bench.gossip();
        bench.run(TIMEOUT + TICK);
        bench
    };
    assert_eq!(alone_of(2).view(1).roles.quorum, Quorum::Held);

    let mut bench = alone_of(3);
    assert_eq!(bench.view(1).roles.quorum, Quorum::Shedding);
    bench.run(SHEDDING);
    assert_eq!(bench.view(1).roles.quorum, Quorum::Isolated);
    bench.run(WRITE_OFF);
    assert_eq!(bench.lead_counts(), [1].into());
    assert_eq!((bench.view(1).lost.len(), bench.view(1).written_off.len()), (0, 2));
    bench.run(SHOWN_DEAD);
    assert_eq!(bench.view(1).written_off, []);
    assert_eq!(bench.members[&1].lost_addresses().len(), 2, "they are still dialled");
}

#[test]
fn a_copy_of_a_live_member_is_not_admitted_in_its_place() {
    let mut bench = Bench::of(2);
    let copy = Member { id: 2, ..member(9, 7) };
    let now = bench.time().now.real;
    bench.members.get_mut(&1).unwrap().handle_gossip(now, vec![member(2, 1), copy]);
    bench.run(SECOND);
    assert_eq!(bench.view(1).run_of(2), Some(member(2, 1)));
}

/// The period of a member that has led in these hours. A tombstone lives for one.
fn period(hours: impl IntoIterator<Item = Range<u32>>) -> CurrentPeriod {
    let mut period = CurrentPeriod::default();
    for second in hours.into_iter().flat_map(|hours| hours.start * 3600..=hours.end * 3600) {
        period.extend(wall(second * SECOND));
        period.advance_horizon(TTL, None);
    }
    period
}

#[test]
fn a_member_is_outdated_only_if_the_cluster_that_it_left_has_gone_on_for_a_tombstones_life() {
    let compare =
        |own: Range<u32>, other, now: u32| period([own]).compare(other, wall(now * TTL), TTL);
    let steady = period(once(0..5));
    assert_eq!(compare(0..1, steady, 5), Some(wall(4 * TTL)));
    assert_eq!(compare(0..4, steady, 5), None);
    assert_eq!(CurrentPeriod::default().compare(steady, wall(5 * TTL), TTL), None);
    assert_eq!(compare(0..1, period(once(3..5)), 5), None, "the others are new");
    assert_eq!(compare(0..1, steady, 1), None, "the other's clock is ahead");

    let just_back = period([0..3, 9..9]);
    assert_eq!(compare(0..3, just_back, 9), None, "all were down");
    assert_eq!(compare(0..1, just_back, 9), Some(wall(2 * TTL)));
    assert_eq!(compare(0..3, period([0..3, 9..11]), 11), Some(wall(10 * TTL)));
}

#[test]
fn one_members_absence_does_not_keep_tombstones_from_expiring() {
    let mut back = period(once(0..4));
    back.compare(period(once(0..5)), wall(5 * TTL), TTL);
    back.extend(wall(5 * TTL + SECOND));
    back.advance_horizon(TTL, None);
    assert_eq!(back.horizon, unix_micros(wall(4 * TTL + SECOND)));
}

#[test]
fn tombstones_stay_for_a_member_that_is_catching_up() {
    let mut steady = period(once(0..5));
    let mut back = period(once(0..4));
    steady.extend(wall(5 * TTL + SECOND));
    steady.advance_horizon(TTL, Some(back.until));
    assert_eq!(back.compare(steady, wall(5 * TTL + SECOND), TTL), None);
}

#[test]
fn a_member_that_moves_to_a_dead_members_address_does_not_miss_that_one() {
    let mut bench = Bench::default();
    bench.restart(Member { id: 1, ..member(2, 2) }, vec![member(2, 1)]);
    bench.run(SECOND);
    let view = bench.members[&1].view();
    assert!(view.is_whole && view.lost.is_empty(), "{view:?}");
}
