//! Comings and goings of members that random histories are unlikely to have.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    time::{Duration, SystemTime},
};

use super::{
    host::Host,
    monitor::Monitor,
    process::{Message, Process, Service, client_id},
    settings::{Action, GRACE, Kind, Labels, Settings, TOMBSTONE_TTL, Trigger, WRITE_OFF},
};
use crate::{actions::Silence, monitor::LevelName};

const SECOND: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(25);

/// Three members on a perfect network, each of which observes every client.
struct Scene {
    clock: Arc<AtomicU64>,
    hosts: Vec<Host>,
    /// The status of each notice that was sent.
    told: Vec<String>,
}

impl Scene {
    /// None of them is running.
    fn new(seed: u64) -> Self {
        fastrand::seed(seed);
        let mut settings = Settings::with_ladder(&[("dead", Trigger::Seconds(2))]);
        settings.observers = Some(3);
        settings.retention = 3600 * SECOND;
        settings.actions.push(Action {
            address: (Kind::Webhook, 0),
            levels: vec!["dead"],
            only_red: false,
            gives_up_soon: false,
        });
        let hosts = (1..=3).map(|port| Host::new(&settings, port)).collect();
        Self { clock: Arc::new(AtomicU64::new(1 << 50)), hosts, told: Vec::new() }
    }

    fn wall(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_micros(self.clock.load(SeqCst))
    }

    fn start(&mut self, host: usize) {
        let wall = self.wall();
        let Host { store, settings, running, port, .. } = &mut self.hosts[host];
        *store = store.reopen(wall).unwrap();
        *running = Some(Monitor::start(settings, store.clone(), self.clock.clone(), *port));
    }

    fn start_all(&mut self) {
        for host in 0..self.hosts.len() {
            self.start(host);
        }
        self.pass(3 * SECOND);
    }

    fn silence(&mut self, time: Duration) {
        let silence = Silence::new(Some(client_id(0)), Default::default(), self.wall() + time);
        self.hosts[0].monitor().actions.put_silence(silence).unwrap();
        self.pass(SECOND);
    }

    fn running(&self) -> impl Iterator<Item = &Monitor> {
        self.hosts.iter().filter_map(|host| host.running.as_ref())
    }

    fn pass(&mut self, time: Duration) {
        for _ in 0..time.div_duration_f64(TICK) as u32 {
            self.clock.fetch_add(TICK.as_micros() as u64, SeqCst);
            for host in 0..self.hosts.len() {
                self.step(host);
            }
        }
    }

    fn step(&mut self, host: usize) {
        let mut online: Vec<_> = self.hosts.iter().filter_map(Host::member).collect();
        let Some(monitor) = &mut self.hosts[host].running else { return };
        monitor.tick();
        let member = monitor.member.as_mut().unwrap();
        online.retain(|&other| other != member.own);
        member.node.handle_gossip(online, |_| true);
        let statuses = member.node.step();
        let out = member.worker.step();
        monitor.writer.round();
        monitor.reconciler.step();
        for attempt in monitor.actions.poll_attempts() {
            let statuses = attempt.notices.iter().map(|notice| notice.to_json()["status"].take());
            self.told.extend(statuses.map(|status| status.as_str().unwrap().to_owned()));
            monitor.actions.handle_outcome(&attempt, Ok(()));
        }
        for envelope in statuses.into_iter().chain(out.now).chain(out.once_saved) {
            for monitor in self.running() {
                monitor.node().unwrap().receive(envelope.clone());
            }
        }
    }

    fn leave(&mut self, host: usize) {
        let node = self.hosts[host].monitor().node().unwrap().clone();
        node.leave();
        while !node.has_left() {
            self.pass(TICK);
        }
        self.hosts[host].stop(true);
    }

    /// The first beat of a process, or its goodbye.
    fn beat(&self, goodbye: bool) {
        let mut process = Process::start(Service::direct(0, SECOND), Labels::default(), SECOND);
        let mut sent = process.poll_beat(SECOND, true).unwrap();
        sent.message = if goodbye { Message::Goodbye { back_within: None } } else { Message::Beat };
        for monitor in self.running() {
            let beat = sent.to_beat(&sent.link, self.wall());
            monitor.node().unwrap().take_beat(monitor.fleet.now(), &beat).unwrap();
        }
        sent.link.close();
    }

    /// How many members have the client.
    fn holders(&self) -> usize {
        self.running().filter_map(|one| one.fleet.inspect(&client_id(0), |_, _| ())).count()
    }
}

#[test]
fn an_action_that_only_a_stopped_member_has_keeps_its_incidents() {
    // The seeds decide which member leads the client.
    (0..4).for_each(remove_an_action_and_bring_it_back);
}

fn remove_an_action_and_bring_it_back(seed: u64) {
    let mut scene = Scene::new(seed);
    let actions = scene.hosts[0].settings.actions.clone();
    scene.start_all();
    scene.beat(false);
    scene.pass(10 * SECOND);
    assert_eq!(scene.told, ["firing"]);

    scene.leave(0);
    scene.pass(WRITE_OFF);
    let reload = |scene: &mut Scene, actions: &[Action]| {
        for Host { running, settings, .. } in &mut scene.hosts[1..] {
            settings.actions = actions.to_vec();
            running.as_mut().unwrap().reload(settings);
        }
    };
    reload(&mut scene, &[]);
    scene.pass(WRITE_OFF - 5 * SECOND);
    reload(&mut scene, &actions);
    scene.start(0);
    scene.pass(15 * SECOND);
    scene.beat(true);
    scene.pass(5 * SECOND);
    assert_eq!(scene.told, ["firing", "resolved"]);
}

#[test]
fn a_member_that_crashed_just_after_it_joined_brings_back_nothing_that_was_removed_long_ago() {
    let mut scene = Scene::new(0);
    scene.start(1);
    scene.start(2);
    scene.pass(10 * SECOND);
    scene.beat(false);
    // It takes its first step before it has heard from the others.
    scene.start(0);
    scene.pass(5 * SECOND);
    assert_eq!(scene.holders(), 3);

    scene.hosts[0].stop(false);
    scene.beat(true);
    scene.pass(2 * TOMBSTONE_TTL);
    assert_eq!(scene.holders(), 0);
    scene.start(0);
    for _ in 0..15 {
        scene.pass(SECOND);
        assert_eq!(scene.holders(), 0);
    }
}

#[test]
fn a_member_that_comes_back_does_not_revive_a_silence_that_the_others_have_seen_expire() {
    for seed in 0..4 {
        let mut scene = Scene::new(seed);
        scene.start_all();
        scene.silence(5 * SECOND);
        scene.hosts[0].stop(false);
        scene.pass(20 * SECOND);
        scene.start(0);
        scene.pass(SECOND);
        scene.beat(false);
        scene.pass(3 * SECOND);
        assert_eq!(scene.told, ["firing"]);
    }
}

#[test]
fn a_silence_that_expires_while_all_are_down_holds_for_a_grace_more() {
    let mut scene = Scene::new(0);
    scene.start_all();
    scene.silence(10 * SECOND);
    scene.beat(false);
    scene.pass(4 * SECOND);
    for host in &mut scene.hosts {
        host.stop(false);
    }
    scene.pass(20 * SECOND);
    scene.start_all();
    scene.pass(GRACE - 4 * SECOND);
    assert_eq!(scene.told, [""; 0]);
    scene.pass(3 * SECOND);
    assert_eq!(scene.told, ["firing"]);
}

#[test]
fn observers_that_leave_right_after_each_other_pass_their_clients_on() {
    for seed in 0..4 {
        let mut scene = Scene::new(seed);
        for host in &mut scene.hosts {
            host.settings.observers = Some(2);
        }
        scene.start_all();
        scene.beat(false);
        scene.pass(20 * SECOND);
        assert_eq!(scene.holders(), 2);
        scene.leave(0);
        scene.leave(1);
        assert_eq!(scene.holders(), 1);
    }
}

#[test]
fn an_earlier_removal_does_not_resolve_a_death_whose_observer_is_away() {
    let mut scene = Scene::new(0);
    for host in &mut scene.hosts {
        host.settings.observers = Some(1);
    }
    scene.start_all();
    scene.hosts[0].monitor().fleet.forget(client_id(0), Default::default(), LevelName::Healthy);
    scene.pass(2 * SECOND);
    scene.beat(false);
    scene.pass(20 * SECOND);
    let has_it = |host: &&mut Host| host.monitor().fleet.size() == 1;
    scene.hosts.iter_mut().find(has_it).unwrap().stop(false);
    scene.pass(WRITE_OFF / 2);
    assert_eq!(scene.told, ["firing"]);
}
