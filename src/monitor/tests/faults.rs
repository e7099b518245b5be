//! The monitor's own trouble: stalls, restarts and changes of rules.

use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

const GRACE: Duration = Duration::from_secs(10);

impl World {
    fn restart(&mut self, rules: Rules) {
        let saved: Vec<_> = self.table.clients().map(|c| c.save(self.clocks())).collect();
        self.table = ClientTable::new(Arc::new(rules));
        for client in saved {
            self.table.restore(self.clocks(), client, self.now + GRACE);
        }
    }
}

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
fn after_a_restart_the_living_get_just_the_grace_and_keep_their_rhythm() {
    let mut world = World::new();
    world.settled();
    let before = world.verdict();
    world.restart(Rules::default());
    assert_eq!((world.verdict().samples, world.verdict().connected), (before.samples, false));

    world.pass(GRACE - ms(1));
    assert_eq!(world.levels_entered(), [""; 0]);
    world.pass(ms(1));
    assert_eq!(world.levels_entered(), ["warning"]);
}

#[test]
fn after_a_restart_the_dead_stay_dead_and_are_forgotten_on_time() {
    let mut world = World::new();
    world.settled();
    world.pass(23 * 3600 * SECOND);
    let phi = world.verdict().phi;
    world.restart(Rules::default());
    assert_eq!((world.verdict().level.as_str(), world.verdict().phi), ("dead", phi));
    world.pass(3700 * SECOND);
    assert_eq!(world.table.clients().count(), 0);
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

#[derive(Clone, Debug)]
enum Step {
    /// Seconds in which the steady client beats, and the fickle one does or does not.
    Seconds(u8, bool),
    Stall(u32),
    Reload(bool),
    Restart(u8),
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        4 => (1..20_u8, any::<bool>()).prop_map(|(count, beats)| Step::Seconds(count, beats)),
        1 => (1..100_000_u32).prop_map(Step::Stall),
        1 => any::<bool>().prop_map(Step::Reload),
        1 => (0..9_u8).prop_map(Step::Restart),
    ]
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn in_any_history_only_the_client_that_stops_is_raised_and_every_story_is_unbroken(
        steps in prop::collection::vec(step(), 1..60),
    ) {
        let ladder = |strict| match strict {
            true => rules(vec![at_phi("warning", 4.0), at_phi("critical", 6.0), at_phi("dead", 9.0)]),
            false => Rules::default(),
        };
        let (mut world, mut strict) = (World::new(), false);
        let (mut steady, mut fickle) = (world.settled(), Process::new("b", "only"));
        let (mut level, mut serial) = (LevelName::Healthy, 0);
        world.send(fickle.next());

        for step in steps.into_iter().chain([Step::Seconds(250, false)]) {
            match step {
                Step::Seconds(count, beats) => for _ in 0..count {
                    world.steady(&mut steady, 1);
                    let beat = fickle.next();
                    if beats {
                        world.send(beat);
                    }
                },
                Step::Stall(millis) => world.excused += ms(millis.into()),
                Step::Reload(to) => {
                    strict = to;
                    world.table.set_rules(world.now, Arc::new(ladder(strict)));
                }
                Step::Restart(away) => {
                    world.restart(ladder(strict));
                    world.pass(u32::from(away) * SECOND);
                    steady.reconnect();
                    fickle.reconnect();
                    world.send(steady.next());
                }
            }
            for event in world.table.poll_events() {
                let Change::Level(transition) = event.change else { continue };
                prop_assert_eq!(event.client, id("b"));
                prop_assert_eq!((transition.from, transition.serial), (level, serial + 1));
                (level, serial) = (transition.to, transition.serial);
            }
        }
        prop_assert_eq!(level.as_str(), "dead");
    }
}
