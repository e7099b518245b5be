//! Goodbyes, reconnects, restarts, shared ids and forgetting.

use super::*;

#[test]
fn a_goodbye_ends_suspicion_until_the_next_beat() {
    let mut world = World::new();
    let mut process = world.settled();
    world.send(Beat { goodbye: true, ..process.next() });
    world.pass(300 * SECOND);
    assert_eq!(world.levels_entered(), ["departed"]);
    assert_eq!((world.verdict().phi, world.verdict().weight), (Phi::ZERO, 0.0));

    world.send(process.next());
    assert_eq!(world.levels_entered(), ["healthy"]);
    assert!(world.verdict().expected_interval < ms(1100));
}

#[test]
fn a_reconnect_keeps_history_and_a_restart_drops_it() {
    let mut world = World::new();
    let mut process = world.settled();
    let samples = world.verdict().samples;
    process.reconnect();
    assert!(!world.verdict().connected);
    world.steady(&mut process, 1);
    assert!(world.verdict().connected && world.verdict().samples > samples);

    assert!(!world.send(Process::new("a", "second").next()).ignored);
    assert_eq!((world.verdict().samples, world.verdict().restarts), (0, 1));
}

#[test]
fn a_changed_interval_applies_at_once() {
    let mut world = World::new();
    let mut process = world.settled();
    for _ in 0..5 {
        world.send(Beat { interval: Some(60 * SECOND), ..process.next() });
        world.pass(60 * SECOND);
    }
    assert_eq!(world.levels_entered(), [""; 0]);

    world.send(Beat { interval: Some(ms(100)), ..process.next() });
    world.pass(5 * SECOND);
    assert_eq!(world.levels_entered(), ["warning", "critical", "dead"]);
}

#[test]
fn a_call_for_each_beat_is_one_client() {
    let mut world = World::new();
    for _ in 0..30 {
        let mut call = Process::new("a", "");
        world.steady(&mut call, 1);
        call.link.close();
    }
    assert_eq!(world.levels_entered(), [""; 0]);
    assert_eq!((world.verdict().samples, world.verdict().restarts), (29, 0));
}

#[test]
fn processes_that_share_an_id_never_evict_each_other_in_turn() {
    for instances in [["one", "two", "three"], ["", "", ""]] {
        let mut world = World::new();
        let mut processes = instances.map(|instance| Process::new("a", instance));
        let mut accepted = [0; 3];
        for _ in 0..20 {
            for (process, accepted) in processes.iter_mut().zip(&mut accepted) {
                world.pass(SECOND / 3);
                match world.try_send(process.next()) {
                    Ok(_) => *accepted += 1,
                    Err(_) => process.reconnect(),
                }
            }
        }
        assert_eq!(accepted, [1, 1, 20]);
    }
}

#[test]
fn a_refusal_names_both_processes_and_lapses_with_the_holder() {
    let mut world = World::new();
    let mut first = world.settled();
    let mut second = Process::new("a", "second");
    world.send(second.next());
    let refusal = world.try_send(first.next()).unwrap_err().to_string();
    assert!(refusal.contains("\"first\"") && refusal.contains("\"second\""), "{refusal}");
    assert_eq!(world.verdict().level, LevelName::Healthy);

    world.pass(4 * SECOND);
    world.send(first.next());
    assert_eq!(world.verdict().instance, first.instance);
}

#[test]
fn the_dead_and_the_departed_are_forgotten_after_their_retention() {
    let retention = Retention { dead: 100 * SECOND, departed: 10 * SECOND };
    let mut world = World::with_rules(Rules { retention, ..Rules::default() });
    world.settled();
    world.send(Beat { goodbye: true, ..Process::new("b", "").next() });

    let mut remaining_after = |seconds: u32| {
        world.pass(seconds * SECOND);
        world.table.clients().count()
    };
    assert_eq!([9, 1, 90, 30].map(&mut remaining_after), [2, 1, 1, 0]);
    assert_eq!(
        world.table.poll_events().pop().unwrap().change,
        Change::Forgotten { from: Some("dead".into()) }
    );
    assert_eq!(world.table.poll_timeout(), Moment::NEVER);
}
