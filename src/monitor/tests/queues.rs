//! Beats that are lost, repeated, held back or slow to come.

use super::*;

#[test]
fn gaps_in_the_numbering_show_as_loss() {
    let mut world = World::new();
    let mut process = Process::new("a", "");
    for _ in 0..200 {
        world.steady(&mut process, 9);
        world.pass(SECOND);
        process.sequence += 1;
    }
    assert!((world.verdict().loss - 0.1).abs() < 0.01, "{}", world.verdict().loss);
}

#[test]
fn a_repeated_number_is_no_sign_of_life() {
    let mut world = World::new();
    let mut process = world.settled();
    for _ in 0..30 {
        world.pass(SECOND);
        assert!(world.send(Beat { sequence: 60, ..process.next() }).ignored);
    }
    assert_eq!(world.levels_entered(), ["warning", "critical", "dead"]);
}

#[test]
fn a_released_backlog_is_neither_a_rhythm_nor_a_recovery() {
    for numbered in [true, false] {
        let mut world = World::new();
        let mut process = world.settled();
        world.pass(30 * SECOND);
        for _ in 0..30 {
            world.pass(ms(1));
            let beat = process.next();
            world.send(Beat { sequence: if numbered { beat.sequence } else { 0 }, ..beat });
        }
        assert_eq!(world.levels_entered(), ["warning", "critical", "dead"]);
        assert!((ms(900)..ms(1200)).contains(&world.verdict().expected_interval));
        world.steady(&mut process, 3);
        assert_eq!(world.levels_entered(), ["healthy"]);
    }
}

#[test]
fn a_slowly_draining_queue_does_not_keep_the_dead_alive() {
    let mut world = World::new();
    let mut process = world.settled();
    for released in 1..=20 {
        world.pass(3 * SECOND);
        world.send(process.next());
        if released >= 10 {
            assert!(world.verdict().rank >= 2, "after {released}");
        }
    }
    assert_eq!(world.levels_entered(), ["warning", "critical", "dead"]);
}

#[test]
fn a_client_that_stays_slower_than_it_declared_is_believed_in_the_end() {
    let mut world = World::new();
    let mut process = world.settled();
    for _ in 0..40 {
        world.pass(3 * SECOND);
        world.send(process.next());
    }
    assert_eq!(world.verdict().level, LevelName::Healthy);
}

#[test]
fn a_client_that_was_always_slower_than_it_declared_is_never_stale() {
    for pace in [ms(2100), ms(3000), ms(4500), ms(15_000)] {
        let mut world = World::new();
        let mut process = Process::new("a", "i");
        for _ in 0..40 {
            assert!(!world.send(process.next()).ignored, "at {pace:?}");
            world.pass(pace);
        }
        assert_eq!(world.verdict().level, LevelName::Healthy);
        assert!(world.verdict().expected_interval > pace * 9 / 10);
    }
}

#[test]
fn a_client_that_keeps_dropping_out_is_one_incident_with_many_flaps() {
    let mut world = World::new();
    let mut process = world.settled();
    for _ in 0..100 {
        // Longer than any link can teach the detector to wait.
        world.pass(25 * SECOND);
        process.sequence += 24;
        world.send(process.next());
    }
    let incidents = world.transitions().into_iter().filter(|(t, _)| t.from == LevelName::Healthy);
    assert_eq!(incidents.count(), 1);
    assert_eq!((world.verdict().level.as_str(), world.verdict().flaps), ("dead", 99));
}
