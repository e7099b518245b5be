//! A process that has lost the id to a newer one, and is still there.

use super::*;

const INTERVAL: Duration = Duration::from_secs(10);

/// The old process has just beaten, and the new one has yet to speak.
fn old_and_new() -> (World, Process, Process) {
    let mut world = World::new();
    let mut old = Process::punctual("old", INTERVAL);
    world.steady(&mut old, 5);
    (world, old, Process::punctual("new", INTERVAL))
}

fn goodbye(process: &mut Process) -> Beat<'_> {
    Beat { goodbye: true, ..process.next() }
}

#[test]
fn a_second_copys_goodbye_leaves_the_client_to_the_first() {
    type End = fn(&mut World, &mut Process);
    let ends: [(End, &str, Duration); 4] = [
        (|world, old| _ = world.send(goodbye(old)), "departed", Duration::ZERO),
        (|world, old| _ = world.send(old.report("exit 1", true)), "dead", Duration::ZERO),
        (|world, old| world.break_stream(old), "critical", 16 * SECOND),
        (|_, _| {}, "critical", 16 * SECOND),
    ];
    for (end, level, within) in ends {
        let (mut world, mut old, mut new) = old_and_new();
        world.send(new.next());
        world.send(goodbye(&mut new));
        world.break_stream(&new);
        world.pass(8 * SECOND);
        assert_eq!(world.levels_entered(), [""; 0]);
        end(&mut world, &mut old);
        assert!(world.time_to(level) <= within, "{level}");
    }
}

#[test]
fn a_successor_that_has_lost_the_id_again_is_paged_for_once_the_old_one_has_left() {
    let (mut world, mut old, mut new) = old_and_new();
    world.send(new.report("warming up", false));
    world.steady(&mut old, 1);
    assert_eq!(world.send(goodbye(&mut old)).level, LevelName::Departed);
    assert_eq!(world.send(new.report("exit 1", true)).level.as_str(), "dead");
}

#[test]
fn a_successor_that_has_yet_to_start_gets_the_time_that_the_old_one_names() {
    let (mut world, mut old, mut new) = old_and_new();
    world.send(new.report("warming up", false));
    world.send(Beat { back_within: Some(300 * SECOND), ..goodbye(&mut old) });
    for _ in 0..29 {
        world.pass(INTERVAL);
        assert_eq!(world.send(new.report("warming up", false)).level, LevelName::Departed);
    }
    assert_eq!(world.time_to("dead"), INTERVAL);
}

#[test]
fn the_old_process_has_time_to_dial_again_after_a_second_copy_has_died() {
    for (is_broken, wait) in [(true, 4 * SECOND), (false, 15 * SECOND)] {
        let (mut world, old, mut new) = old_and_new();
        world.send(new.next());
        world.send(new.report("the port is taken", true));
        world.pass(SECOND);
        old.link.close();
        world.table.end_stream(world.now, &id("a"), old.link.id(), is_broken);
        assert_eq!(world.time_to("dead"), wait);
    }
}
