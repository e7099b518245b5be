//! What a restart does to one client's deadlines, to the tick, through the real store.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    time::{Duration, SystemTime},
};

use super::{
    monitor::Monitor,
    process::{Process, Service, client_id},
    settings::{GRACE, Labels, Ladder, Settings, Trigger},
};
use crate::{monitor::Verdict, store::Store};

const SECOND: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(25);

struct Scene {
    now: Duration,
    clock: Arc<AtomicU64>,
    settings: Settings,
    monitor: Monitor,
    process: Process,
}

impl Scene {
    /// A client that has just beaten for the tenth time.
    fn new(interval: Duration, ladder: Ladder) -> Self {
        let clock = Arc::new(AtomicU64::new(1 << 50));
        let settings = Settings::with_ladder(ladder);
        let mut scene = Self {
            now: Duration::ZERO,
            monitor: Monitor::start(&settings, Store::open(None).unwrap(), clock.clone(), 0),
            process: Process::start(
                Service::direct(0, interval),
                Labels::default(),
                Duration::ZERO,
            ),
            clock,
            settings,
        };
        for _ in 0..10 {
            scene.pass(interval);
            scene.beat();
        }
        scene
    }

    fn wall(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_micros(self.clock.load(SeqCst))
    }

    fn beat(&mut self) {
        let sent = self.process.poll_beat(self.now, true).unwrap();
        let fleet = &self.monitor.fleet;
        fleet.beat(fleet.now(), &sent.to_beat(&sent.link, self.wall())).unwrap();
        self.monitor.writer.round();
    }

    fn advance(&mut self, time: Duration) {
        self.now += time;
        self.clock.fetch_add(time.as_micros() as u64, SeqCst);
    }

    fn pass(&mut self, time: Duration) {
        for _ in 0..time.div_duration_f64(TICK) as u32 {
            self.advance(TICK);
            self.monitor.tick();
            self.monitor.writer.round();
        }
    }

    /// Kills the monitor, and starts it again after `downtime`.
    fn crash(&mut self, downtime: Duration) {
        self.advance(downtime);
        let store = self.monitor.store.reopen(self.wall()).unwrap();
        self.monitor = Monitor::start(&self.settings, store, self.clock.clone(), 0);
        self.process.disconnect(self.now);
    }

    fn verdict(&self) -> Option<Verdict> {
        self.monitor.fleet.inspect(&client_id(0), |client, now| Verdict::of(client, now, None))
    }

    fn level(&self) -> String {
        self.verdict().map_or("forgotten".to_owned(), |verdict| verdict.level.to_string())
    }
}

#[test]
fn the_living_get_until_their_next_beat_plus_the_grace_and_keep_their_rhythm() {
    let mut scene = Scene::new(SECOND, &[("dead", Trigger::Seconds(2))]);
    scene.pass(SECOND / 2);
    scene.crash(60 * SECOND);
    let verdict = scene.verdict().unwrap();
    assert_eq!((verdict.expected_interval, verdict.connected), (SECOND, false));

    scene.pass(SECOND + GRACE - TICK);
    assert_eq!(scene.level(), "healthy");
    scene.pass(TICK);
    assert_eq!(scene.level(), "dead");
}

#[test]
fn the_time_since_a_beat_is_kept_to_within_a_second_and_never_overcounted() {
    let mut scene = Scene::new(SECOND, &[("dead", Trigger::Seconds(100))]);
    for run in 1..=4 {
        scene.pass(20 * SECOND);
        scene.crash(3600 * SECOND);
        let counted = scene.verdict().unwrap().silence;
        assert!((19 * SECOND * run..=20 * SECOND * run).contains(&counted), "{counted:?}");
    }
}

#[test]
fn a_crash_loop_does_not_renew_the_grace() {
    let mut scene = Scene::new(SECOND, &[("dead", Trigger::Seconds(2))]);
    for _ in 0..4 {
        scene.crash(SECOND);
        assert_eq!(scene.level(), "healthy");
        scene.pass(2 * SECOND);
    }
    assert_eq!(scene.level(), "dead");
}

#[test]
fn a_grace_that_delays_a_level_only_after_a_reload_is_not_renewed_either() {
    let mut scene = Scene::new(SECOND, &[("dead", Trigger::Seconds(100))]);
    scene.crash(SECOND);
    scene.pass(4 * SECOND);
    scene.settings = Settings::with_ladder(&[("dead", Trigger::Seconds(2))]);
    scene.monitor.reload(&scene.settings);
    scene.pass(SECOND);
    scene.crash(SECOND);
    assert_eq!(scene.level(), "healthy");
    scene.pass(GRACE - 2 * SECOND);
    assert_eq!(scene.level(), "dead");
}

#[test]
fn a_slow_client_whose_beat_found_the_monitor_down_has_until_its_next() {
    let mut scene = Scene::new(60 * SECOND, &[("dead", Trigger::Seconds(62))]);
    scene.pass(55 * SECOND);
    scene.crash(10 * SECOND);
    // An ordinary beat is not saved, so the monitor cannot know that the next is due in 55 s.
    scene.pass(60 * SECOND + GRACE - TICK);
    assert_eq!(scene.level(), "healthy");
    scene.pass(TICK);
    assert_eq!(scene.level(), "dead");
}

#[test]
fn a_restart_that_loses_no_beat_does_not_use_up_the_grace_for_one_that_does() {
    let mut scene = Scene::new(60 * SECOND, &[("dead", Trigger::Seconds(62))]);
    scene.pass(5 * SECOND);
    scene.crash(SECOND);
    for _ in 0..2 {
        scene.pass(53 * SECOND);
        assert_eq!(scene.level(), "healthy");
        scene.crash(7 * SECOND);
    }
    scene.pass(14 * SECOND);
    assert_eq!(scene.level(), "dead", "a second lost beat is not excused");
}

#[test]
fn the_dead_stay_dead_and_are_forgotten_on_time() {
    let mut scene = Scene::new(SECOND, &[("dead", Trigger::Seconds(5))]);
    let retention = scene.settings.retention;
    scene.pass(retention);
    scene.crash(SECOND);
    scene.pass(4 * SECOND);
    assert_eq!(scene.level(), "dead");
    scene.pass(2 * SECOND + TICK);
    assert_eq!(scene.level(), "forgotten");
}

#[test]
fn an_ordinary_beat_writes_nothing() {
    let mut scene = Scene::new(SECOND, &[("dead", Trigger::Phi(8))]);
    let commits = |scene: &Scene| scene.monitor.store.status().transactions.committed;
    let before = commits(&scene);
    for _ in 0..15 {
        scene.pass(SECOND);
        scene.beat();
    }
    assert_eq!(commits(&scene), before);
}
