//! What a client says of its own failure.

use super::*;

const ALL_LEVELS: [&str; 3] = ["warning", "critical", "dead"];

#[test]
fn a_fatal_report_enters_every_level_at_once_with_its_reason() {
    let mut world = World::new();
    let mut process = world.settled();
    let ack = world.send(process.report("exit 3", true));
    assert_eq!((ack.level.as_str(), ack.phi.get(), world.verdict().weight), ("dead", 12.0, 0.0));
    let told: Vec<_> =
        world.transitions().into_iter().map(|(one, due)| (one.failure, due)).collect();
    assert_eq!(told, vec![(Some("exit 3".into()), world.now); 3]);

    let custom = Ladder::new(vec![at_phi("sure", 50.0)]).unwrap().into_custom();
    let verdict = Verdict::of(world.table.get(&id("a")).unwrap(), world.clocks(), Some(&custom));
    assert_eq!((verdict.level.as_str(), verdict.phi.get()), ("sure", 50.0));
}

#[test]
fn each_level_keeps_its_hold_and_only_a_beat_ends_that() {
    let held = Level { hold: 20 * SECOND, ..at_phi("page", 8.0) };
    for has_beaten in [false, true] {
        let mut world = World::with_levels(vec![at_phi("warn", 5.0), held.clone()]);
        let mut first = world.settled();
        world.send(first.report("exit 3", true));
        world.pass(19 * SECOND);
        assert_eq!(world.levels_entered(), ["warn"]);

        let mut second = Process::new("a", "second");
        world.send(if has_beaten { second.next() } else { second.report("warming up", false) });
        world.pass(SECOND);
        assert_eq!(world.levels_entered().is_empty(), has_beaten);
    }
}

#[test]
fn no_grace_holds_back_a_fatal_report() {
    let mut world = World::new();
    let mut process = world.settled();
    world.restart(SECOND);
    assert_eq!(world.send(process.report("exit 3", true)).level.as_str(), "dead");
}

#[test]
fn a_fatal_report_counts_only_from_the_instance_that_holds_the_id() {
    let mut world = World::new();
    let mut old = world.settled();
    for stranger in ["stranger", ""] {
        assert!(world.send(Process::new("a", stranger).report("not mine", true)).ignored);
    }
    let mut new = Process::new("a", "new");
    world.send(new.next());
    assert!(world.send(old.report("replaced", true)).ignored);
    assert_eq!((world.levels_entered().len(), world.verdict().restarts), (0, 1));

    world.break_stream(&old);
    world.send(new.report("exit 3", true));
    assert!(world.send(old.report("replaced", true)).ignored);
    assert_eq!((world.verdict().level.as_str(), &*world.failure()), ("dead", "exit 3"));
}

#[test]
fn a_second_copy_that_fails_at_once_does_not_accuse_the_first() {
    let mut world = World::new();
    let mut first = Process::punctual("first", 10 * SECOND);
    world.steady(&mut first, 5);
    for copy in 0..5 {
        let mut copy = Process::punctual(&format!("copy-{copy}"), 10 * SECOND);
        world.pass(SECOND);
        world.send(copy.next());
        world.send(copy.report("the port is in use", true));
        world.break_stream(&copy);
        world.pass(9 * SECOND);
        world.send(first.next());
    }
    assert_eq!(world.levels_entered(), [""; 0]);
}

#[test]
fn a_second_copy_that_gets_the_first_refused_before_it_fails_accuses_nobody() {
    let mut world = World::new();
    let mut first = Process::punctual("first", SECOND);
    world.steady(&mut first, 5);
    for copy in 0..5 {
        let mut copy = Process::punctual(&format!("copy-{copy}"), SECOND);
        world.steady(&mut copy, 1);
        assert!(world.try_send(first.next()).is_err());
        world.table.end_stream(world.now, &id("a"), first.link.id(), false);
        first.reconnect();
        world.send(copy.report("the port is in use", true));
        world.break_stream(&copy);
        world.steady(&mut first, 2);
    }
    assert_eq!(world.levels_entered(), [""; 0]);
}

#[test]
fn a_successor_that_dies_is_paged_for_once_the_old_instance_has_left() {
    for (says_so, wait) in [(true, Duration::ZERO), (false, 10 * SECOND)] {
        let mut world = World::new();
        let mut old = Process::punctual("old", 10 * SECOND);
        world.steady(&mut old, 5);
        let mut new = Process::punctual("new", 10 * SECOND);
        world.send(new.next());
        if says_so {
            world.send(new.report("exit 3", true));
        }
        world.break_stream(&new);
        world.pass(SECOND);
        assert_eq!(world.levels_entered(), [""; 0]);

        assert!(world.send(Beat { goodbye: true, ..old.next() }).ignored);
        assert!(world.time_to("dead") <= wait);
        old.reconnect();
        assert!(world.send(Beat { goodbye: true, ..old.next() }).ignored);
    }
}

#[test]
fn a_start_period_holds_back_the_levels_of_each_start_with_a_failing_check() {
    let mut world = World::with_trust(Trust { start_period: 60 * SECOND, ..Trust::default() });
    for start in ["first", "second"] {
        let mut process = Process::new("a", start);
        for second in 0..=60 {
            let level = world.send(process.report("warming up", false)).level;
            assert_eq!(level == LevelName::Healthy, second < 60);
            world.pass(SECOND);
        }
        world.send(Beat { goodbye: true, ..process.next() });
    }
}

#[test]
fn a_longer_start_period_resolves_no_client_that_is_down() {
    let mut world = World::new();
    world.send(Process::new("a", "i").report("no database", false));
    world.time_to("dead");
    let trust = Trust { start_period: 600 * SECOND, ..Trust::default() };
    let policy = Policy {
        trust,
        ladder: Ladder::new(vec![at_phi("dead", 9.0)]).unwrap(),
        ..Policy::default()
    };
    let rules = Rules { fallback: Arc::new(policy), ..Rules::default() };
    world.table.set_rules(world.now, Arc::new(rules));
    assert_eq!(world.verdict().level.as_str(), "dead");
}

#[test]
fn a_program_that_ends_before_its_first_beat_is_heard_of() {
    let mut world = World::new();
    assert_eq!(
        world.send(Process::new("a", "first").report("exit 3", true)).level.as_str(),
        "dead"
    );
    assert_eq!(world.verdict().last_beat_time, None);
    world.send(Beat { goodbye: true, ..Process::new("a", "second").next() });
    world.levels_entered();

    world.pass(60 * SECOND);
    world.send(Process::new("a", "third").report("exit 4", true));
    assert_eq!(world.levels_entered(), ALL_LEVELS);
}

#[test]
fn a_beat_that_its_fatal_report_has_overtaken_is_no_sign_of_life() {
    let mut world = World::new();
    let mut process = world.settled();
    world.send(process.report("exit 3", true));
    world.pass(ms(5));
    assert!(world.send(process.next()).ignored);
    assert!(world.verdict().phi.get() >= 12.0);
}

#[test]
fn a_policy_can_ignore_fatal_reports_and_still_show_the_reason() {
    let mut world = World::with_trust(Trust { fatal_reports: false, ..Trust::default() });
    let mut process = world.settled();
    world.send(process.report("exit 3", true));
    assert_eq!(world.failure(), "exit 3");
    assert!(world.time_to("critical") >= 6 * SECOND);
}

#[test]
fn a_failing_check_is_counted_in_intervals_whatever_the_client_has_promised() {
    for is_punctual in [false, true] {
        let mut world = World::new();
        let mut process = Process::punctual("i", 10 * SECOND);
        process.pace.is_punctual = is_punctual;
        world.steady(&mut process, 50);
        let mut levels = Vec::new();
        for _ in 0..7 {
            world.pass(10 * SECOND);
            levels.push(world.send(process.report("no database", false)).level.to_string());
        }
        assert_eq!(levels[..3], ["healthy"; 3]);
        assert_eq!(levels[3..], ["warning", "warning", "warning", "critical"]);

        world.steady(&mut process, 1);
        assert_eq!(world.failure(), "no database", "it stays while the level does");
        world.steady(&mut process, 3);
        assert_eq!((world.verdict().level.as_str(), &*world.failure()), ("healthy", ""));
    }
}

#[test]
fn a_client_is_listed_from_its_first_attempt_and_is_not_up() {
    let mut world = World::new();
    let mut process = Process::new("a", "i");
    world.send(process.report("no database", false));
    assert_eq!(world.failure(), "no database");
    assert!(!world.table.get(&id("a")).unwrap().is_up());
    world.steady(&mut process, 1);
    assert!(world.table.get(&id("a")).unwrap().is_up());
    assert_eq!((world.levels_entered().len(), world.verdict().samples), (0, 0));
}

#[test]
fn an_expected_client_keeps_its_time_to_start_while_its_check_fails() {
    let mut world = World::new();
    world.table.expect(world.clocks(), &id("a"), &Labels::default(), 60 * SECOND, SECOND);
    let mut process = Process::new("a", "i");
    for second in 1..=61 {
        world.pass(SECOND);
        assert_eq!(
            world.send(process.report("warming up", false)).level == LevelName::Healthy,
            second < 60
        );
    }
}

#[test]
fn retention_does_not_remove_a_client_that_goes_on_reporting() {
    let mut world = World::new();
    let mut process = world.settled();
    for _ in 0..30 {
        world.pass(3600 * SECOND);
        world.send(process.report("no database", false));
    }
    assert_eq!(world.levels_entered(), ALL_LEVELS);
    assert_eq!(world.verdict().level.as_str(), "dead");
    world.pass(24 * 3600 * SECOND);
    assert!(world.table.get(&id("a")).is_none());
}

#[test]
fn a_report_that_a_later_beat_has_overtaken_is_ignored() {
    let mut world = World::new();
    let mut process = world.settled();
    process.sequence -= 1;
    assert!(world.send(process.report("still running", false)).ignored);
}

#[test]
fn a_reason_is_short_and_never_empty() {
    assert_eq!(Reason::from(&*"é".repeat(1000)).as_str().len(), 512);
    assert_eq!(Reason::from(" \n").as_str(), "it gave no reason");
}
