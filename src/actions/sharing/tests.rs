use std::time::{Duration, SystemTime};

use super::SharedIncident;
use crate::{
    actions::{FleetEvent, Notice, incidents::Incident},
    monitor::Labels,
};

fn at(seconds: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(1000 + seconds)
}

/// A client's death and its recovery, as told at some `second`.
fn outage(team: &str, second: u64) -> (Incident, [Notice; 2]) {
    let labels = Labels::new([("team".to_owned(), team.to_owned())].into()).unwrap();
    let [death, recovery] = Notice::samples("dead", &labels, at(second));
    let mut incident = Incident::default();
    incident.add_ended(&recovery);
    (incident, [Notice::Transition(death), Notice::Transition(recovery)])
}

fn deliver(shared: &mut SharedIncident) {
    while let Some(waiting) = shared.waiting.first().cloned() {
        shared.handle_attempt(&waiting.notice);
        shared.handle_outcome(&waiting.notice, true, true, at(99));
    }
}

/// A lead that has told of a death.
fn told(team: &str, second: u64) -> (SharedIncident, [Notice; 2]) {
    let (incident, notices) = outage(team, second);
    let mut shared = SharedIncident::unshared("target", incident, []);
    shared.push(notices[0].clone(), at(second));
    deliver(&mut shared);
    (shared, notices)
}

fn waiting(shared: &SharedIncident) -> Vec<&str> {
    shared.waiting.iter().map(|waiting| waiting.notice.id()).collect()
}

fn combine(one: &SharedIncident, other: &SharedIncident) -> SharedIncident {
    let combined = SharedIncident::combine(vec![one.clone(), other.clone()], at(99));
    assert_eq!(combined, SharedIncident::combine(vec![other.clone(), one.clone()], at(99)));
    combined
}

#[test]
fn a_lead_that_died_before_it_sent_anything_of_its_own_leaves_nothing_to_do() {
    let (mut dead, [_, recovery]) = told("red", 1);
    let mut next = dead.clone();
    dead.push(recovery, at(2));
    next.incident = Incident::default();
    next.push(outage("red", 3).1[1].clone(), at(3));
    deliver(&mut next);

    let mut combined = combine(&dead, &next);
    deliver(&mut combined);
    assert!(!combined.is_open());
}

#[test]
fn a_page_that_may_have_come_after_its_resolution_is_resolved_again() {
    let (mut slow, [death, recovery]) = told("red", 1);
    slow.incident = Incident::default();
    slow.push(recovery.clone(), at(2));
    deliver(&mut slow);
    assert!(!slow.is_open());

    slow.handle_outcome(&death, true, true, at(3));
    assert_eq!(waiting(&slow), [recovery.id()]);
}

#[test]
fn a_resolution_that_one_lead_has_failed_to_deliver_is_repeated_though_the_other_has() {
    let (incident, [death, recovery]) = outage("red", 1);
    let mut slow = SharedIncident::unshared("target", incident, []);
    slow.push(death, at(1));
    slow.incident = Incident::default();
    slow.push(recovery.clone(), at(2));
    let mut quick = slow.clone();
    deliver(&mut quick);

    let [death, last] = [0, 1].map(|index| slow.waiting[index].notice.clone());
    slow.handle_outcome(&death, true, true, at(3));
    slow.handle_attempt(&last);
    assert_eq!(waiting(&combine(&slow, &quick)), [recovery.id()]);
}

#[test]
fn a_page_from_the_other_side_of_a_partition_is_not_left_firing() {
    let (cut_off, _) = told("red", 1);
    let (mut majority, [_, recovery]) = told("red", 2);
    majority.incident = Incident::default();
    majority.push(recovery, at(3));
    deliver(&mut majority);

    assert_eq!(combine(&cut_off, &majority).incident.firing().count(), 1);
}

#[test]
fn a_page_that_one_monitor_has_taken_in_outlasts_a_version_that_never_saw_it() {
    let (cut_off, _) = told("blue", 1);
    let (mut majority, [_, recovery]) = told("red", 2);
    let taken_in = combine(&cut_off, &majority);
    majority.incident = Incident::default();
    majority.push(recovery, at(3));

    let combined = combine(&taken_in, &majority);
    assert!(combined.incident.firing().any(|told| told.labels.get("team") == Some("blue")));
}

#[test]
fn two_pages_for_one_level_are_one_alert_unless_their_labels_differ() {
    let firing = |team| combine(&told("red", 1).0, &told(team, 2).0).incident.firing().count();
    assert_eq!((firing("red"), firing("blue")), (1, 2));
}

#[test]
fn a_receiver_that_comes_back_during_a_rollout_is_still_owed_the_end_of_what_it_heard() {
    let (mut shared, [_, recovery]) = told("red", 1);
    shared.set_target("new");
    shared.incident = Incident::default();
    shared.push(recovery, at(2));
    deliver(&mut shared);
    assert!(shared.is_open());

    let mut rolled_back = shared.clone();
    rolled_back.set_target("target");
    assert_eq!(rolled_back.incident.firing().count(), 1);
    shared.forget_other_targets();
    assert!(!shared.is_open());
}

/// What a monitor had queued before it shared its incidents.
fn unshared(notices: &[&Notice], second: u64) -> SharedIncident {
    let without_serial = |&notice: &&Notice| {
        let mut notice = notice.clone();
        notice.set_serial(0);
        (at(second), notice)
    };
    SharedIncident::unshared("target", Incident::default(), notices.iter().map(without_serial))
}

#[test]
fn copies_of_notices_that_two_monitors_had_are_sent_once_and_in_order() {
    let (_, [death, recovery]) = outage("red", 1);
    for (part, second) in [(&death, 1), (&death, 3), (&recovery, 1), (&recovery, 3)] {
        let combined = combine(&unshared(&[&death, &recovery], 2), &unshared(&[part], second));
        assert_eq!(waiting(&combined), [death.id(), recovery.id()]);
    }
}

#[test]
fn a_page_that_is_queued_with_no_incident_is_owed_its_end() {
    let (_, [death, _]) = outage("red", 1);
    assert_eq!(unshared(&[&death], 1).incident.firing().count(), 1);
}

#[test]
fn the_events_that_each_monitor_had_told_by_itself_are_all_owed_their_ends() {
    let with_event = || {
        let mut shared = unshared(&[], 1);
        shared.events.push(FleetEvent::begin("kind", Labels::default(), String::new(), at(1)));
        shared
    };
    assert_eq!(SharedIncident::combine(vec![with_event(), with_event()], at(2)).events.len(), 2);
}

#[test]
fn an_event_that_may_have_been_told_after_its_end_is_ended_again() {
    let event = FleetEvent::begin("kind", Labels::default(), String::new(), at(1));
    let end = event.clone().end(String::new(), at(2));
    let mut slow = unshared(&[], 1);
    slow.push(Notice::Event(event.clone()), at(1));
    slow.push(Notice::Event(end.clone()), at(2));
    let mut quick = slow.clone();
    deliver(&mut quick);

    let beginning = slow.waiting[0].notice.clone();
    slow.handle_attempt(&beginning);
    assert_eq!(waiting(&combine(&slow, &quick)), [end.id]);
    quick.handle_outcome(&beginning, true, true, at(3));
    assert_eq!(quick.events[0].id, event.id);
}

#[test]
fn a_receiver_that_comes_back_during_a_rollout_is_still_owed_the_end_of_an_event() {
    let event = FleetEvent::begin("kind", Labels::default(), String::new(), at(1));
    let mut shared = unshared(&[&Notice::Event(event.clone().end(String::new(), at(2)))], 2);
    shared.set_target("new");
    deliver(&mut shared);
    assert!(shared.is_open() && shared.events.is_empty());

    shared.set_target("target");
    assert_eq!(shared.events[0].id, event.id);
}

#[test]
fn of_two_events_for_one_cause_the_one_that_goes_on_is_told_again_after_the_end_of_the_other() {
    let begin = |kind| FleetEvent::begin(kind, Labels::default(), String::new(), at(1));
    let [kept, twin, unrelated] = ["kind", "kind", "other"].map(begin);
    let mut shared = unshared(&[], 1);
    shared.tell_events(&[&kept, &twin, &unrelated], &[], true, at(1));
    deliver(&mut shared);

    shared.tell_events(&[&kept, &unrelated], &[], true, at(2));
    assert_eq!(waiting(&shared), [&twin.end(String::new(), at(2)).id, &kept.id]);
}

#[test]
fn a_new_receiver_hears_of_an_open_event_though_the_end_of_another_is_waiting() {
    let begin = |kind| FleetEvent::begin(kind, Labels::default(), String::new(), at(1));
    let [open, over] = ["open", "over"].map(begin);
    let mut shared = unshared(&[], 1);
    shared.tell_events(&[&open, &over], &[], true, at(1));
    deliver(&mut shared);
    shared.tell_events(&[&open], &[], true, at(2));

    shared.set_target("new");
    shared.tell_events(&[&open], &[], true, at(3));
    assert_eq!(waiting(&shared), [&over.end(String::new(), at(2)).id, &open.id]);
}

#[test]
fn a_receiver_that_two_leads_have_left_is_owed_the_ends_of_what_it_heard_from_both() {
    let [mut one, mut other] = [told("red", 1).0, told("blue", 2).0];
    for shared in [&mut one, &mut other] {
        shared.set_target("new");
        shared.incident = Incident::default();
    }
    let mut rolled_back = combine(&one, &other);
    rolled_back.set_target("target");
    assert_eq!(rolled_back.incident.firing().count(), 2);
}
