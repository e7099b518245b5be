//! Goodbyes that say when the client will be back.

use super::*;

const HOUR: Duration = Duration::from_secs(3600);

fn run_job(world: &mut World, instance: &str) {
    let mut job = Process::punctual(instance, SECOND);
    world.send(job.next());
    world.send(Beat { goodbye: true, back_within: Some(25 * HOUR), ..job.next() });
    world.break_stream(&job);
}

#[test]
fn a_job_that_stops_coming_enters_its_levels_at_once_and_is_kept_until_then() {
    let mut world = World::new();
    for night in 0..5 {
        run_job(&mut world, &night.to_string());
        world.pass(24 * HOUR);
    }
    let verdict = world.verdict();
    assert_eq!((verdict.phi.get(), verdict.weight, verdict.failure), (0.0, 0.0, None));
    assert_eq!(verdict.next, Some(("warning".into(), HOUR)));
    assert!(world.transitions().iter().all(|(one, _)| one.rank == 0));

    assert_eq!(world.time_to("dead"), HOUR);
    assert_eq!(world.levels_entered(), ["warning", "critical", "dead"]);
    assert_eq!(world.failure(), "it was not back within 25h of its goodbye");
    assert_eq!(world.verdict().phi.get(), 12.0);
    run_job(&mut world, "late");
    assert_eq!(world.levels_entered(), ["departed"]);
}

#[test]
fn a_hold_counts_from_the_deadline() {
    let mut world = World::with_levels(vec![Level { hold: HOUR, ..at_phi("late", 8.0) }]);
    run_job(&mut world, "first");
    assert_eq!(world.time_to("late"), 26 * HOUR);
}

#[test]
fn restarts_of_the_monitor_do_not_move_the_deadline() {
    let mut world = World::new();
    run_job(&mut world, "first");
    for _ in 0..12 {
        world.pass(HOUR);
        world.restart(HOUR);
    }
    assert_eq!(world.time_to("dead"), HOUR);
}

#[test]
fn a_deadline_that_falls_while_the_monitor_is_down_waits_for_one_grace() {
    let mut world = World::new();
    run_job(&mut world, "first");
    world.restart(26 * HOUR);
    world.pass(6 * SECOND);
    world.restart(SECOND);
    assert_eq!(world.time_to("dead"), 4 * SECOND);
}

#[test]
fn a_later_goodbye_with_no_time_ends_the_watch() {
    let mut world = World::new();
    run_job(&mut world, "first");
    world.send(Beat { goodbye: true, ..Process::new("a", "last").next() });
    world.pass(HOUR);
    assert!(world.table.get(&id("a")).is_none());
}

#[test]
fn a_successor_has_until_the_deadline_to_pass_its_check() {
    let mut world = World::new();
    world.send(Beat {
        goodbye: true,
        back_within: Some(60 * SECOND),
        ..Process::new("a", "old").next()
    });
    let mut new = Process::punctual("new", SECOND);
    for second in 1..=60 {
        world.pass(SECOND);
        let level = world.send(new.report("warming up", false)).level;
        assert_eq!(level.as_str(), if second < 60 { "departed" } else { "dead" });
        assert_eq!(world.failure(), "warming up");
    }
}

#[test]
fn a_goodbye_that_was_held_up_does_not_move_the_deadline() {
    let mut world = World::new();
    let mut job = Process::new("a", "i");
    let grace = Some((Cut::Here, 10 * SECOND));
    world.send(Beat {
        goodbye: true,
        back_within: Some(2 * HOUR),
        grace,
        excused: HOUR,
        ..job.next()
    });
    assert_eq!(world.time_to("dead"), HOUR);
}
