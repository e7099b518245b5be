//! Clients that keep restarting.

use super::*;

/// An instance that beats for so many `seconds`, and ends with no goodbye.
fn crash_after(world: &mut World, seconds: usize, says_so: bool) {
    let mut process = Process::punctual(&format!("{:?}", world.now), SECOND);
    world.steady(&mut process, seconds);
    if says_so {
        world.send(process.report("exit 3", true));
    }
    world.break_stream(&process);
}

/// How many beats it takes a new instance to be healthy.
fn beats_to_recover(world: &mut World) -> usize {
    let mut process = Process::punctual("lasting", SECOND);
    let is_healthy = |_: &usize| {
        world.steady(&mut process, 1);
        world.verdict().level == LevelName::Healthy
    };
    (1..1000).find(is_healthy).unwrap()
}

#[test]
fn a_single_restart_recovers_after_three_timely_beats() {
    let mut world = World::new();
    crash_after(&mut world, 10, true);
    assert_eq!(beats_to_recover(&mut world), 4);
}

#[test]
fn a_loop_is_one_incident_until_an_instance_has_outlasted_the_others() {
    for (run, uptime) in [(5, 30), (101, 200)] {
        let mut world = World::new();
        crash_after(&mut world, run, true);
        crash_after(&mut world, run, true);
        world.levels_entered();
        for _ in 0..20 {
            crash_after(&mut world, run, true);
        }
        assert_eq!(world.levels_entered(), [""; 0]);
        assert_eq!((world.verdict().restarts, world.table.statistics().restarts), (21, 21));
        assert_eq!(beats_to_recover(&mut world), uptime + 1);
    }
}

#[test]
fn a_goodbye_ends_it_and_restarts_after_goodbyes_are_no_loop() {
    let mut world = World::new();
    for _ in 0..5 {
        crash_after(&mut world, 5, true);
    }
    world.levels_entered();
    for run in 0..5 {
        let mut process = Process::new("a", &run.to_string());
        world.steady(&mut process, 2);
        world.send(Beat { goodbye: true, ..process.next() });
    }
    assert_eq!(world.levels_entered()[..3], ["departed", "healthy", "departed"]);
    assert_eq!(beats_to_recover(&mut world), 1);
}

#[test]
fn restarts_that_are_too_quick_for_phi_open_an_incident_at_the_third() {
    for crash_loops in [true, false] {
        let mut world = World::with_trust(Trust { crash_loops, ..Trust::default() });
        for _ in 0..3 {
            crash_after(&mut world, 2, false);
        }
        assert_eq!(world.levels_entered(), [""; 0]);
        crash_after(&mut world, 2, false);
        assert_eq!(world.levels_entered().len(), if crash_loops { 3 } else { 0 });
        assert_eq!(world.failure() == "it keeps restarting", crash_loops);
        assert!(!world.table.get(&id("a")).unwrap().is_recovering(world.now));
    }
}

#[test]
fn neither_rare_restarts_nor_a_script_that_beats_once_a_run_is_a_loop() {
    let mut world = World::new();
    for _ in 0..5 {
        crash_after(&mut world, 400, false);
    }
    let mut world_of_script = World::new();
    for run in 0..50 {
        world_of_script.steady(&mut Process::new("a", &run.to_string()), 1);
    }
    assert_eq!((world.levels_entered().len(), world_of_script.levels_entered().len()), (0, 0));
}

#[test]
fn a_loop_outlives_a_restart_of_the_monitor() {
    let mut world = World::new();
    for _ in 0..3 {
        crash_after(&mut world, 5, true);
    }
    world.restart(SECOND);
    assert_eq!(beats_to_recover(&mut world), 31);
}

#[test]
fn a_loop_stays_open_on_a_ladder_that_has_none_of_its_levels() {
    let mut world = World::with_levels(vec![at_phi("down", 8.0)]);
    for _ in 0..5 {
        crash_after(&mut world, 5, true);
    }
    world.steady(&mut Process::punctual("next", SECOND), 2);
    world.restart(SECOND);
    assert_eq!(world.levels_entered(), ["dead"]);
}
