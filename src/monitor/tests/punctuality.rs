//! Clients that promise to be punctual.

use super::*;

const TEN: Duration = Duration::from_secs(10);

fn settled(interval: Duration) -> (World, Process) {
    let mut world = World::new();
    let mut process = Process::punctual("i", interval);
    world.steady(&mut process, 20);
    (world, process)
}

#[test]
fn on_a_steady_link_phi_8_comes_within_the_allowance_from_the_first_beat_on() {
    let mut random = fastrand::Rng::with_seed(1);
    for interval in [1, 2, 10, 30, 3600].map(Duration::from_secs) {
        let mut world = World::new();
        let mut process = Process::punctual("i", interval);
        let allowance = (6 * SECOND).max(interval.mul_f64(0.6));
        let mut delay = Duration::ZERO;
        for beat in 0..3000 {
            let before = std::mem::replace(&mut delay, ms(random.u64(..20)));
            world.pass(interval + delay - before);
            world.send(process.next());
            let wait = world.table.get(&id("a")).unwrap().deadline(2).unwrap() - interval;
            assert!((allowance * 4 / 5..=allowance).contains(&wait), "{wait:?} after beat {beat}");
        }
        assert_eq!(world.levels_entered(), [""; 0]);
    }
}

#[test]
fn a_client_that_makes_no_promise_or_is_not_believed_keeps_its_six_intervals() {
    for (is_punctual, punctuality) in [(false, true), (true, false)] {
        let mut world = World::with_trust(Trust { punctuality, ..Trust::default() });
        let mut process = Process::punctual("i", TEN);
        process.pace.is_punctual = is_punctual;
        world.steady(&mut process, 20);
        world.break_stream(&process);
        assert!(!world.verdict().punctual && world.time_to("critical") >= 6 * TEN);
    }
}

#[test]
fn a_reload_takes_the_promise_up_and_drops_it() {
    let (mut world, mut process) = settled(TEN);
    for (punctuality, seconds) in [(false, 60..70), (true, 15..16)] {
        let trust = Trust { punctuality, ..Trust::default() };
        let fallback = Arc::new(Policy { trust, ..Policy::default() });
        world.table.set_rules(world.now, Arc::new(Rules { fallback, ..Rules::default() }));
        world.steady(&mut process, 1);
        let deadline = world.table.get(&id("a")).unwrap().deadline(2).unwrap();
        assert!(seconds.contains(&deadline.as_secs()), "{deadline:?}");
    }
}

#[test]
fn after_a_break_a_beat_is_due_at_once_and_no_level_comes_within_four_seconds() {
    for interval in [SECOND, TEN] {
        let (mut world, process) = settled(interval);
        world.pass(interval / 5);
        world.break_stream(&process);
        assert_eq!(world.time_to("warning"), 4 * SECOND);
        assert!(world.verdict().phi.get() >= 5.0);
        assert!((SECOND / 2..2 * SECOND).contains(&world.time_to("critical")));
    }
}

#[test]
fn a_break_does_not_delay_a_client_that_beats_several_times_a_second_for_long() {
    let (mut world, process) = settled(ms(100));
    world.break_stream(&process);
    assert!(world.time_to("critical") < ms(700));
}

#[test]
fn a_proxy_that_restarts_accuses_nobody_wherever_in_the_interval_it_falls() {
    for interval in [SECOND, TEN] {
        for tenths in 0..10 {
            let (mut world, mut process) = settled(interval);
            let broke = interval * tenths / 10;
            world.pass(broke);
            world.break_stream(&process);
            world.pass(3 * SECOND);
            process.reconnect();
            let due = (broke + 3 * SECOND).div_duration_f64(interval) as u32;
            process.sequence += u64::from(due);
            world.send(process.repeat());
            world.pass(interval * (due + 1) - broke - 3 * SECOND);
            world.send(process.next());
            world.steady(&mut process, 3);
            assert_eq!(world.levels_entered(), [""; 0], "{broke:?} into {interval:?}");
        }
    }
}

#[test]
fn an_end_is_no_break_if_a_monitor_caused_it_or_another_stream_is_open() {
    let (mut world, mut process) = settled(TEN);
    world.table.end_stream(world.now, &id("a"), process.link.id(), false);
    process.reconnect();
    world.steady(&mut process, 1);

    let mut twin = Process { sequence: process.sequence, ..Process::punctual("i", TEN) };
    assert!(world.send(twin.repeat()).ignored);
    world.break_stream(&twin);
    world.pass(9 * SECOND);
    assert_eq!((world.levels_entered().len(), world.verdict().connected), (0, true));
}

#[test]
fn the_end_of_both_of_two_streams_is_a_break() {
    let (mut world, process) = settled(TEN);
    let mut twin = Process { sequence: process.sequence, ..Process::punctual("i", TEN) };
    world.send(twin.repeat());
    world.break_stream(&twin);
    world.break_stream(&process);
    assert_eq!(world.time_to("warning"), 4 * SECOND);
}

#[test]
fn a_client_whose_reports_stop_too_is_missed_in_seconds() {
    let (mut world, mut process) = settled(TEN);
    world.pass(TEN);
    world.send(process.report("no database", false));
    assert!(world.time_to("critical") <= 16 * SECOND);
}

#[test]
fn a_stream_that_is_replaced_during_a_failed_check_is_no_break() {
    let (mut world, mut process) = settled(TEN);
    world.pass(TEN);
    world.send(process.report("no database", false));
    world.break_stream(&process);
    process.reconnect();
    world.steady(&mut process, 1);
    assert_eq!(world.levels_entered(), [""; 0]);
}

#[test]
fn a_break_counts_again_once_a_repeat_has_shown_that_a_lost_relay_is_back() {
    let (mut world, mut process) = settled(3 * TEN);
    world.table.grant_grace(world.now, &id("a"), Cut::Here, world.now + TEN);
    process.reconnect();
    world.send(process.repeat());
    world.pass(TEN);
    world.break_stream(&process);
    assert!(world.time_to("critical") <= 18 * SECOND);
}

#[test]
fn a_failed_check_does_not_slow_the_detection_of_a_hang() {
    let mut world = World::new();
    let mut process = Process::punctual("i", TEN);
    for _ in 0..5 {
        world.steady(&mut process, 1);
        world.pass(TEN);
        world.send(process.report("no database", false));
    }
    world.steady(&mut process, 1);
    assert!(world.time_to("critical") <= 16 * SECOND);
}

#[test]
fn a_link_that_delays_beats_by_seconds_is_learnt() {
    let (mut world, mut process) = settled(TEN);
    let mut random = fastrand::Rng::with_seed(1);
    let mut delay = Duration::ZERO;
    for beat in 0..2000 {
        let before = std::mem::replace(&mut delay, ms(random.u64(..4000)));
        world.pass(TEN + delay - before);
        world.send(process.next());
        assert!(world.levels_entered().is_empty() || beat < 50, "at beat {beat}");
    }
    assert!(world.time_to("critical") < 3 * TEN);
}

#[test]
fn a_restart_of_the_monitor_keeps_the_promise_and_forgets_the_break() {
    let (mut world, process) = settled(TEN);
    world.break_stream(&process);
    world.restart(SECOND);
    assert_eq!(world.verdict().samples, 19);
    assert!((15..=21).contains(&world.time_to("critical").as_secs()));
}
