//! Entering and leaving levels.

use super::*;

/// The levels that are entered if no beat comes for `time`, and after how many milliseconds.
fn silence(world: &mut World, time: Duration) -> Vec<(String, u128)> {
    let start = world.now;
    world.pass(time);
    let entered = world.transitions().into_iter();
    entered.map(|(t, due)| (t.to.to_string(), due.since(start).as_millis())).collect()
}

fn entered(levels: &[(&str, u128)]) -> Vec<(String, u128)> {
    levels.iter().map(|&(name, after)| (name.to_owned(), after)).collect()
}

#[test]
fn levels_fire_in_order_at_their_deadlines() {
    let mut world = World::with_levels(Ladder::default().levels().to_vec());
    world.settled();
    // A mean of 1 s plus 4.265, 5.612 and 7.034 deviations of 100 ms.
    let expected = entered(&[("warning", 1426), ("critical", 1561), ("dead", 1703)]);
    assert_eq!(silence(&mut world, 60 * SECOND), expected);
}

#[test]
fn a_transition_carries_the_phi_of_its_threshold() {
    let mut world = World::new();
    world.settled();
    world.pass(60 * SECOND);
    let phis: Vec<f64> = world.transitions().iter().map(|(t, _)| t.phi.get()).collect();
    assert_eq!(phis.iter().map(|phi| phi.floor()).collect::<Vec<_>>(), [5.0, 8.0, 12.0]);
}

#[test]
fn a_hard_bound_takes_the_lower_levels_with_it() {
    let bound = Level { silence: Some(ms(1200)), ..at_phi("dead", 12.0) };
    let mut world = World::with_levels(vec![at_phi("warning", 5.0), bound]);
    world.settled();
    assert_eq!(silence(&mut world, 9 * SECOND), entered(&[("warning", 1200), ("dead", 1200)]));
}

#[test]
fn hold_delays_a_level_and_a_beat_cancels_it() {
    let mut world = World::with_levels(vec![Level { hold: 3 * SECOND, ..at_phi("down", 5.0) }]);
    let mut process = world.settled();
    world.pass(ms(4400));
    process.sequence += 3;
    world.send(process.next());
    assert_eq!(silence(&mut world, 9 * SECOND), entered(&[("down", 4426)]));
}

#[test]
fn a_hold_does_not_delay_the_levels_above() {
    let held = Level { hold: 60 * SECOND, ..at_phi("warning", 5.0) };
    let mut world = World::with_levels(vec![held, at_phi("critical", 8.0)]);
    world.settled();
    assert_eq!(silence(&mut world, 9 * SECOND), entered(&[("warning", 1561), ("critical", 1561)]));
}

#[test]
fn a_confidence_level_holds_until_the_score_is_earned_back() {
    let level = Level { confidence: Some(0.5), recover_beats: 1, ..Level::new("flaky", None) };
    let mut world = World::with_levels(vec![Level { confidence: Some(0.2), ..level.clone() }]);
    world.settled();
    assert_eq!(silence(&mut world, 200 * SECOND), entered(&[("flaky", 120_000)]));

    let mut world = World::with_levels(vec![Level { confidence: Some(0.4), ..level }]);
    let mut process = world.settled();
    world.pass(200 * SECOND);
    world.steady(&mut process, 4);
    assert_eq!(world.levels_entered(), ["flaky"]);
    world.steady(&mut process, 1);
    assert_eq!(world.levels_entered(), ["healthy"]);
}

#[test]
fn recovery_takes_three_timely_beats_in_a_row() {
    let mut world = World::new();
    let mut process = world.settled();
    world.pass(30 * SECOND);
    assert_eq!(world.levels_entered(), ["warning", "critical", "dead"]);

    let ack = world.send(process.next());
    assert!(ack.phi.get() > 12.0);
    world.steady(&mut process, 2);
    assert_eq!(world.verdict().level.as_str(), "dead");
    world.steady(&mut process, 1);
    assert_eq!(world.levels_entered(), ["healthy"]);
}

#[test]
fn each_level_lets_go_by_its_own_count() {
    let sticky = Level { recover_beats: 5, ..at_phi("warning", 5.0) };
    let quick = Level { recover_beats: 1, ..at_phi("dead", 12.0) };
    let mut world = World::with_levels(vec![sticky, quick]);
    let mut process = world.settled();
    world.pass(30 * SECOND);
    world.steady(&mut process, 5);
    assert_eq!(world.levels_entered(), ["warning", "dead", "warning"]);
    world.steady(&mut process, 1);
    assert_eq!(world.levels_entered(), ["healthy"]);
}

#[test]
fn a_beat_does_not_hide_a_deadline_that_the_timer_missed() {
    let mut world = World::new();
    let mut process = world.settled();
    world.now = world.now + 60 * SECOND;
    assert_eq!(world.send(process.next()).level.as_str(), "dead");
    assert_eq!(world.levels_entered(), ["warning", "critical", "dead"]);
}

#[test]
fn labels_choose_the_policy_and_can_change_it() {
    let batch = Policy {
        name: "batch".to_owned(),
        selector: labels(&[("tier", "batch")]),
        ..normal_policy(vec![Level { silence: Some(90 * SECOND), ..Level::new("gone", None) }])
    };
    let mut world = World::with_rules(Rules { policies: vec![batch.into()], ..Rules::default() });
    let mut process = world.settled();
    assert_eq!(world.verdict().policy.name, "default");

    let labels = Some(labels(&[("tier", "batch"), ("zone", "b")]));
    world.send(Beat { labels, ..process.next() });
    assert_eq!(silence(&mut world, 100 * SECOND), entered(&[("gone", 90_000)]));
}

#[test]
fn weight_falls_from_one_to_zero_and_the_countdown_is_exact() {
    let mut world = World::new();
    world.settled();
    let (next, wait) = world.verdict().next.unwrap();
    let mut weights = vec![world.verdict().weight];
    world.pass(wait - Duration::from_micros(1));
    assert_eq!(world.verdict().level, LevelName::Healthy);
    world.pass(Duration::from_micros(1));
    assert_eq!(world.verdict().level, next);

    while let Some((_, wait)) = world.verdict().next {
        weights.push(world.verdict().weight);
        world.pass(wait);
    }
    assert!(weights[0] > 0.99 && weights.is_sorted_by(|a, b| a > b), "{weights:?}");
    assert_eq!(world.verdict().weight, 0.0);
}

#[test]
fn custom_thresholds_report_their_own_crossings_without_hysteresis() {
    let mut world = World::with_levels(vec![at_phi("dead", 1000.0)]);
    let mut process = world.settled();
    let own = Ladder::new(vec![at_phi("late", 1.0), at_phi("later", 2.0)]).unwrap();
    world.table.add_threshold_set(world.now, ThresholdSetId(1), own.into());
    assert_eq!(silence(&mut world, 2 * SECOND), entered(&[("late", 1128), ("later", 1232)]));

    world.send(process.next());
    let events = world.table.poll_events();
    let [ClientEvent { thresholds: Some(ThresholdSetId(1)), change: Change::Level(cleared), .. }] =
        &events[..]
    else {
        panic!("{events:?}");
    };
    assert_eq!((cleared.from.as_str(), cleared.to.as_str()), ("later", "healthy"));

    world.table.remove_threshold_set(ThresholdSetId(1));
    assert_eq!(silence(&mut world, 2 * SECOND), []);
}
