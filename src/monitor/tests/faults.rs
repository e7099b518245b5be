//! The monitor's own trouble: stalls and changes of rules. Restarts are tested with the store, in
//! `simulation`.

use super::*;

fn rules(levels: Vec<Level>) -> Rules {
    let policy = Policy { ladder: Ladder::new(levels).unwrap(), ..Policy::default() };
    Rules { fallback: Arc::new(policy), ..Rules::default() }
}

#[test]
fn a_gap_that_the_monitor_slept_through_is_neither_learnt_nor_loss() {
    let mut world = World::new();
    let mut process = world.settled();
    let before = world.verdict();
    world.pass(ms(300));
    world.excused += 20 * SECOND;
    assert_eq!((world.verdict().silence, world.verdict().excused), (ms(300), 20 * SECOND));

    process.sequence += 20;
    world.send(process.next());
    let after = world.verdict();
    assert_eq!(
        (after.samples, after.deviation, after.loss),
        (before.samples, before.deviation, 0.)
    );
}

#[test]
fn the_wall_clock_moves_nothing_but_what_is_shown() {
    let hour = 3600 * SECOND;
    let times = [SystemTime::now() + hour, SystemTime::now() - hour, SystemTime::UNIX_EPOCH - hour];
    let (mut stepped, mut steady) = (World::new(), World::new());
    let (mut process, mut twin) = (stepped.settled(), steady.settled());
    for wall_time in times {
        steady.steady(&mut twin, 1);
        stepped.pass(SECOND);
        stepped.send(Beat { wall_time, ..process.next() });
        assert_eq!(stepped.verdict().last_beat_time, Some(wall_time));
    }
    [&mut stepped, &mut steady].into_iter().for_each(|world| world.pass(20 * SECOND));
    assert_eq!(stepped.verdict().phi, steady.verdict().phi);
    assert_eq!(stepped.transitions(), steady.transitions());
}

#[test]
fn a_slow_client_is_learnt_though_the_monitor_hiccups_in_every_gap() {
    let mut world = World::new();
    let mut process = Process::new("a", "");
    for _ in 0..10 {
        world.send(Beat { interval: None, ..process.next() });
        world.pass(60 * SECOND);
        world.excused += ms(200);
    }
    assert_eq!(world.verdict().expected_interval, 60 * SECOND);
}

#[test]
fn new_rules_keep_the_rhythm_and_apply_to_a_gap_under_way() {
    let mut world = World::new();
    world.settled();
    let samples = world.verdict().samples;
    world.pass(2 * SECOND);
    world.table.set_rules(world.now, Arc::new(rules(vec![at_phi("late", 1.0)])));
    assert_eq!((world.levels_entered(), world.verdict().samples), (vec!["late".into()], samples));

    world.table.set_rules(world.now, Arc::new(rules(vec![at_phi("tardy", 1.0)])));
    assert_eq!(world.levels_entered(), ["tardy"]);
}

#[test]
fn a_new_ladder_gives_the_level_that_was_earned_whatever_the_rank_was() {
    let mut world = World::new();
    world.settled();
    world.pass(4 * SECOND);
    assert_eq!(world.levels_entered(), ["warning"]);
    world.table.set_rules(world.now, Arc::new(rules(vec![at_phi("dead", 12.0)])));
    assert_eq!(world.levels_entered(), ["healthy"]);
}

#[test]
fn a_client_that_is_recovering_from_a_level_that_goes_must_still_recover_from_the_others() {
    let mut world = World::new();
    let mut process = world.settled();
    world.pass(30 * SECOND);
    process.sequence += 29;
    world.send(process.next());
    world.levels_entered();
    world.table.set_rules(world.now, Arc::new(rules(vec![at_phi("critical", 8.0)])));
    assert_eq!(world.levels_entered(), ["critical"]);
    world.steady(&mut process, 3);
    assert_eq!(world.levels_entered(), ["healthy"]);
}

#[test]
fn a_slow_client_whose_beat_is_lost_with_its_relay_has_until_its_next() {
    let late = Level { silence: Some(65 * SECOND), ..Level::new("late", None) };
    for (lost_after, raised_after) in [(55, 130), (20, 65)] {
        let mut world = World::with_rules(rules(vec![late.clone()]));
        world.send(Beat { interval: Some(60 * SECOND), ..Process::new("a", "").next() });
        let beat = world.now;
        world.pass(lost_after * SECOND);
        world.table.grant_grace(world.now, &id("a"), Cut::Here, world.now + 10 * SECOND);
        world.pass(200 * SECOND);
        assert_eq!(world.transitions()[0].1, beat + raised_after * SECOND);
    }
}

#[test]
fn a_slow_client_that_has_not_beaten_since_a_restart_may_be_behind_any_relay_that_is_lost() {
    let late = Level { silence: Some(65 * SECOND), ..Level::new("late", None) };
    let mut world = World::with_rules(rules(vec![late]));
    world.send(Beat { interval: Some(60 * SECOND), ..Process::new("a", "").next() });
    let beat = world.now;
    world.pass(20 * SECOND);
    let saved = world.table.store(world.clocks(), &id("a"), Duration::ZERO).unwrap();
    world.table.evict(world.now, &id("a"));
    world.table.restore(world.clocks(), saved, Restart { downtime: SECOND, grace: 10 * SECOND });
    world.pass(35 * SECOND);
    world.table.grant_grace_to_unplaced(world.now, Cut::Here, world.now + 10 * SECOND);
    world.pass(200 * SECOND);
    assert_eq!(world.transitions()[0].1, beat + 130 * SECOND);
}

#[test]
fn an_expected_client_gets_no_longer_to_start_than_the_settings_now_say() {
    let mut world = World::new();
    for within in [3600 * SECOND, 20 * SECOND, 3600 * SECOND] {
        world.table.expect(world.clocks(), &id("a"), &Labels::default(), within, 10 * SECOND);
    }
    assert_eq!(world.verdict().next, Some(("warning".into(), 20 * SECOND)));
}
