use std::{
    collections::BTreeSet,
    time::{Duration, SystemTime},
};

use fastrand::Rng;

use super::{
    comparison::{Id, Pull, Snapshot},
    record::Removal,
    register::Register,
    *,
};
use crate::{
    actions::{IncidentKey, SharedIncident, Silence},
    api::peer::{Set, envelope::Body},
    cluster::message::{Caller, Transmits},
    monitor::{ClientId, Labels, Moment},
    store::{Edits, Position},
};

const TTL: Duration = Duration::from_secs(3600);

fn client() -> ClientId {
    ClientId::new("a").unwrap()
}

/// Copies of one register, after more writers than a clock can name have written and merged at random.
/// Their clocks disagree, and are often set back.
fn registers<T: Clone>(random: &mut Rng, value: impl Fn(u64) -> T) -> Vec<Register<T>> {
    let mut copies = vec![Register::default(); random.usize(2..24)];
    let mut past = Vec::new();
    for write in 0..random.u64(1..120) {
        let one = random.usize(..copies.len());
        copies[one] = match random.choice(&past).filter(|_| random.bool()) {
            Some(other) => copies[one].clone().merge(Register::clone(other)),
            None => copies[one].written(one as u64, write + random.u64(1..30), value(write)),
        };
        past.push(copies[one].clone());
    }
    past
}

fn assert_merge_laws<T: Clone + PartialEq + std::fmt::Debug>(
    copies: &[T],
    random: &mut Rng,
    merge: fn(T, T) -> T,
) {
    let merge = |a: &T, b: &T| merge(a.clone(), b.clone());
    for _ in 0..30 {
        let [a, b, c] = [(); 3].map(|()| random.choice(copies).unwrap());
        assert_eq!(merge(a, b), merge(b, a));
        assert_eq!(merge(&merge(a, b), c), merge(a, &merge(b, c)));
        assert_eq!(merge(a, a), *a);
    }
}

#[test]
fn the_merge_of_registers_is_commutative_associative_and_idempotent() {
    for seed in 0..300 {
        let random = &mut Rng::with_seed(seed);
        assert_merge_laws(&registers(random, |write| write), random, Register::merge);
    }
}

#[test]
fn the_merge_of_each_kind_of_record_is_commutative_associative_and_idempotent() {
    let silence = Silence::new(None, Labels::default(), SystemTime::UNIX_EPOCH + TTL);
    for seed in 0..50 {
        let random = &mut Rng::with_seed(seed);
        let incident = |versions| Record::Incident { key: IncidentKey::EVENTS, versions };
        let incidents = registers(random, |_| SharedIncident::default()).into_iter().map(incident);
        let later = |times| Some(silence.expires + TTL * times);
        let silences = [(false, None), (true, None), (false, later(1)), (false, later(2))].map(
            |(lifted, prolonged)| Record::Silence(Silence { lifted, prolonged, ..silence.clone() }),
        );
        let removal = |journal| {
            let id = Position { journal, sequence: 1 };
            Record::Removal(Removal { client: client(), time: random.u64(..3), id })
        };
        for copies in [incidents.collect(), silences.to_vec(), (0..5).map(removal).collect()] {
            assert_merge_laws(&copies, random, Record::merge);
        }
    }
}

#[test]
fn a_write_replaces_all_that_it_has_seen_whatever_the_clocks_say() {
    for seed in 0..300 {
        let copies = registers(&mut Rng::with_seed(seed), |write| write);
        let all = copies.iter().cloned().fold(Register::default(), Register::merge);
        let written = all.written(99, 0, u64::MAX);
        for copy in copies {
            assert_eq!(written.clone().merge(copy), written);
        }
    }
}

#[test]
fn writes_that_have_not_seen_each_other_are_both_kept() {
    let base = Register::default().written(1, 10, "base");
    let merged = base.written(1, 20, "left").merge(base.written(2, 30, "right"));
    let values: BTreeSet<_> = merged.versions().map(|(_, value)| *value).collect();
    assert_eq!(values, ["left", "right"].into());
}

#[test]
fn a_tombstone_expires_and_is_not_taken_back_from_a_member_that_still_has_it() {
    let id = Position { journal: 1, sequence: 1 };
    let removal = Record::Removal(Removal { client: client(), time: 100, id });
    let edits = &mut Edits::default();
    let mut table = RecordTable::new(TTL);
    table.write(removal.clone(), edits);
    table.expire(100, edits);
    assert!(table.removal(&client()).is_some() && table.digest() != 0);

    table.expire(101, edits);
    assert_eq!(table.merge(removal, edits), None);
    assert!(table.removal(&client()).is_none() && table.digest() == 0);
}

/// What a member with `own` fetches from one with `theirs`, and the bytes that it takes to find out.
fn compare(own: &BTreeSet<Id>, theirs: &BTreeSet<Id>) -> (BTreeSet<Id>, usize) {
    let mut pull = Pull::new(2, Set::Records, 0, Snapshot::new(own.iter().copied()));
    let mut other = Snapshot::new(theirs.iter().copied());
    let mut fetched = BTreeSet::new();
    let mut bytes = 0;
    let mut out = Transmits::new(1);
    while !pull.poll(Moment::START, |_| false, &mut out) {
        let envelope = out.now.pop().unwrap();
        let answer = Caller { member: 2, call: envelope.call };
        match envelope.body.unwrap() {
            Body::Comparison(comparison) => {
                let round = other.answer(&comparison.round).unwrap();
                bytes += comparison.round.len() + round.len();
                pull.handle_answer(answer, &round);
            }
            Body::Fetch(fetch) => {
                fetched.extend(fetch.ids.iter().filter_map(|id| Id::from_bytes(id)));
                pull.handle_fetched(answer, fetch.ids.len());
            }
            other => panic!("{other:?}"),
        }
    }
    (fetched, bytes)
}

fn random_ids(random: &mut Rng, count: usize) -> BTreeSet<Id> {
    (0..count).map(|_| Id([random.u64(..1000), 0, random.u64(..), random.u64(..)])).collect()
}

#[test]
fn a_comparison_fetches_just_what_is_missing() {
    for seed in 0..30 {
        let random = &mut Rng::with_seed(seed);
        let [common, only_own, only_theirs] = [(); 3].map(|()| {
            let count = random.choice([0, 1, 40, 1500]).unwrap();
            random_ids(random, count)
        });
        assert_eq!(compare(&(&common | &only_own), &(&common | &only_theirs)).0, only_theirs);
    }
}

#[test]
fn finding_one_difference_among_twenty_thousand_takes_a_few_kilobytes() {
    let theirs = random_ids(&mut Rng::with_seed(1), 20_000);
    let mut own = theirs.clone();
    own.remove(theirs.iter().nth(7000).unwrap());
    let (fetched, bytes) = compare(&own, &theirs);
    assert!(fetched.len() == 1 && bytes < 4000, "{bytes}");
}

#[test]
fn a_mangled_round_of_a_comparison_does_not_panic() {
    let random = &mut Rng::with_seed(2);
    let ids = random_ids(random, 200);
    let mut pull = Pull::new(2, Set::Records, 0, Snapshot::new(ids.iter().copied()));
    let mut out = Transmits::new(1);
    pull.poll(Moment::START, |_| false, &mut out);
    let Some(Body::Comparison(first)) = out.now.remove(0).body else { panic!() };
    let mut snapshot = Snapshot::new(ids.into_iter().skip(1));
    let mut refused = 0;
    for _ in 0..2000 {
        let mut round = first.round[..random.usize(1..=first.round.len())].to_vec();
        let index = random.usize(..round.len());
        round[index] = random.u8(..);
        refused += usize::from(snapshot.answer(&round).is_none());
    }
    assert!(refused > 0);
}
