//! The counts by which a user checks phi's promise.

use super::*;

fn arrivals(world: &World) -> Arrivals {
    world.table.statistics().arrivals_of(&Policy::default())
}

fn false_alarms(world: &World) -> Vec<u64> {
    Ladder::default().levels().iter().map(|level| arrivals(world).false_alarms(level)).collect()
}

#[test]
fn a_punctual_clients_beats_arrive_at_each_phi_as_often_as_promised() {
    let mut world = World::new();
    let mut process = Process::punctual("i", 10 * SECOND);
    let mut random = fastrand::Rng::with_seed(1);
    let mut delay = Duration::ZERO;
    for _ in 0..100_000 {
        // One packet in twenty is lost, and the wait to send it again doubles each time.
        let resent = (0..5).take_while(|_| random.u8(..20) == 0).count() as u32;
        let now = ms(200) * (2_u32.pow(resent) - 1) + ms(random.u64(..30));
        world.pass(10 * SECOND + now - std::mem::replace(&mut delay, now));
        world.send(process.next());
    }
    let seen = arrivals(&world);
    for phi in 1..=3 {
        let ratio = seen.above(phi) as f64 / seen.count() as f64 * 10_f64.powi(phi as i32);
        assert!((0.6..1.5).contains(&ratio), "phi {phi}: {ratio}");
    }
}

#[test]
fn a_false_alarm_is_a_level_that_the_same_process_outlives() {
    let mut world = World::new();
    let mut process = world.settled();
    world.pass(7 * SECOND);
    world.steady(&mut process, 5);
    assert_eq!((false_alarms(&world), arrivals(&world).above(8)), (vec![1, 1, 0], 1));

    for _ in 0..20 {
        world.pass(SECOND);
        world.send(process.report("no database", false));
    }
    world.steady(&mut process, 5);
    world.pass(60 * SECOND);
    world.steady(&mut Process::new("a", "second"), 5);
    assert_eq!((false_alarms(&world), arrivals(&world).above(8)), (vec![1, 1, 0], 1));
}

#[test]
fn the_counts_outlive_a_reload() {
    let mut world = World::new();
    let mut process = world.settled();
    let fallback = Arc::new(normal_policy(vec![at_phi("dead", 20.0)]));
    world.table.set_rules(world.now, Arc::new(Rules { fallback, ..Rules::default() }));
    world.steady(&mut process, 10);
    assert_eq!(arrivals(&world).count(), 69);
}
