//! What outlives the process.

use std::{
    collections::{BTreeMap, BTreeSet},
    ffi::OsString,
    fs,
    time::{Duration, Instant},
};

use nix::sys::signal::Signal::SIGTERM;
use phiwatch::api::{BeatRequest, RelayRequest, heartbeat_service_client::HeartbeatServiceClient};
use tokio::time::{sleep, timeout};

use crate::harness::{
    INSTANT, Monitor, NEVER, Process, Receiver, Watcher, assert_has, beat, goodbye, heavy,
    labelled, until,
};

const DATABASE: &str = "phiwatch-data/phiwatch.db";
const COMMITS: &str = r#"phiwatch_store_writes_total{outcome="committed"}"#;

fn files(monitor: &Monitor) -> BTreeMap<OsString, Vec<u8>> {
    let entries = fs::read_dir(monitor.path("phiwatch-data")).unwrap().map(Result::unwrap);
    entries.map(|entry| (entry.file_name(), fs::read(entry.path()).unwrap())).collect()
}

async fn assert_refused(monitor: &Monitor, why: &str) {
    let before = files(monitor);
    assert_has(&Process::fails(&mut monitor.serve()).await, why);
    assert!(files(monitor) == before, "the store was changed");
}

/// Beats for a few ids that keep dying and recovering, and for a new one in each batch.
async fn churn(monitor: &Monitor, seed: u64, registered: &mut Vec<(String, Instant)>) {
    let mut client = HeartbeatServiceClient::new(monitor.channel());
    let mut random = fastrand::Rng::with_seed(seed);
    for batch in 0.. {
        let id = format!("new-{seed}-{batch}");
        let old = (0..4)
            .map(|_| BeatRequest { goodbye: random.bool(), ..beat(&random.u8(..50).to_string()) });
        let beats = old.chain([beat(&id)]).collect();
        let answers = client
            .relay(tokio_stream::once(RelayRequest { beats, ..Default::default() }))
            .await
            .unwrap();
        answers.into_inner().message().await.unwrap();
        registered.push((id, Instant::now()));
        sleep(Duration::from_millis(10)).await;
    }
}

#[tokio::test]
async fn a_hundred_crashes_under_load_lose_nothing_that_anyone_was_told() {
    let _turn = heavy().await;
    let mut monitor = Monitor::start(INSTANT).await;
    let mut random = fastrand::Rng::with_seed(7468);
    let (mut token, mut told) = (Watcher::open(&monitor).await.token, Vec::new());
    for round in 0..100 {
        let mut watcher = Watcher::resume(&monitor, &token).await;
        let (mut registered, longest) = (Vec::new(), if round % 10 == 0 { 2000 } else { 200 });
        let watching = async { while watcher.next().await.is_ok() {} };
        let load = async { tokio::join!(watching, churn(&monitor, round, &mut registered)) };
        timeout(Duration::from_millis(random.u64(..longest)), load).await.unwrap_err();
        registered.retain(|(_, when)| when.elapsed() > Duration::from_secs(1));
        monitor.restart().await;

        assert_eq!(watcher.snapshots, 0, "round {round} could not resume");
        for (id, _) in registered {
            assert!(monitor.get(&id).await.is_some(), "{id} was lost");
        }
        told.append(&mut watcher.transitions);
        token = watcher.token;
    }

    let history = monitor.history().await;
    assert!(told.len() > 1000, "there was no load");
    let mut untold = history.iter().map(|transition| &transition.id).collect::<BTreeSet<_>>();
    assert!(told.iter().all(|transition| untold.remove(&transition.id)), "one is lost or repeated");
    let last_told = told.iter().map(|transition| &transition.id).max();
    assert!(untold.into_iter().all(|id| Some(id) > last_told), "a watch missed one");
    let mut levels = BTreeMap::new();
    for transition in &history {
        let before = levels.insert(&transition.client_id, &*transition.to_level);
        assert_eq!(before.unwrap_or("healthy"), transition.from_level, "{transition:?}");
    }
}

#[tokio::test]
async fn a_restart_keeps_labels_levels_rhythm_and_history() {
    let mut monitor = Monitor::start("").await;
    let beater = monitor.beater("a", &["--label", "zone=eu"]);
    monitor.sees("a", |suspicion| suspicion.samples >= 10).await;
    drop(beater);
    let before = monitor.sees_level("a", "dead").await;

    monitor.restart().await;
    let after = monitor.get("a").await.unwrap();
    assert!(after.level == "dead" && after.phi >= 12.0, "{after:?}");
    assert_eq!(
        (after.labels, after.pid, after.samples),
        (before.labels, before.pid, before.samples)
    );
    let history = Process::succeeds(&mut monitor.command(&["history", "a", "--limit", "1"])).await;
    assert!(history.lines().count() == 1 && history.contains("a  critical -> dead"), "{history}");
}

/// The file was written by the first release that had this format. It must never be made anew.
#[tokio::test]
async fn a_store_of_format_1_opens_whole() {
    let hook = Receiver::start(200).await;
    let brake = "[brake]\nmin_clients = 3\ngroup_by = 'zone'\nhold = '1h'\n";
    let mut monitor = Monitor::new(&format!(
        "[server]\ngrace = '1h'\n{brake}{}name = 'pager'",
        hook.action("critical")
    ));
    fs::create_dir(monitor.path("phiwatch-data")).unwrap();
    monitor.write(DATABASE, include_bytes!("fixtures/format-1.db"));
    monitor.restart().await;

    for (id, level, zone) in
        [("living", "healthy", "a"), ("leaver", "departed", "a"), ("支払い", "dead", "c")]
    {
        let client = monitor.get(id).await.unwrap();
        assert_eq!((&*client.level, &*client.labels["zone"]), (level, zone));
        assert!(
            client.samples > 20 && client.expected_interval.unwrap().nanos / 1_000_000 < 250,
            "{client:?}"
        );
    }
    let history = monitor.history().await;
    assert_eq!((history.len(), &*history[0].id), (13, "397984719c7e0b7f-1797639687940882"));
    assert_eq!(hook.hears(1).await, ["支払い critical"]);
    assert_eq!(hook.gets("events", 1).await[0]["kind"], "mass_failure");
    assert_eq!(monitor.metric(r#"phiwatch_action_held{action="pager"}"#).await, Some(3.0));
}

/// Each file was written by the first release that had its format, and must never be made anew. Only
/// the end of its silence was changed, to a day that no test will see.
#[tokio::test]
async fn a_store_with_incidents_a_silence_and_an_outbox_pages_nobody_twice() {
    let fixtures = [
        &include_bytes!("fixtures/format-1-incidents.db")[..],
        include_bytes!("fixtures/format-2.db"),
    ];
    for fixture in fixtures {
        let mut monitor = Monitor::new(
            "[[action]]\nname = 'pager'\nlevels = ['critical']\n\
             command.run = ['sh', '-c', 'test ! -e fail && cat >>out']",
        );
        fs::create_dir(monitor.path("phiwatch-data")).unwrap();
        monitor.write(DATABASE, fixture);
        monitor.restart().await;
        assert_eq!(heard(&monitor, 1).await, ["waiting firing"]);
        assert!(monitor.get("told").await.unwrap().silence.unwrap().seconds >= 1);

        let silences = Process::succeeds(&mut monitor.command(&["silence", "list"])).await;
        let id = silences.lines().nth(1).unwrap().split(' ').next().unwrap();
        Process::succeeds(&mut monitor.command(&["silence", "remove", id])).await;
        heard(&monitor, 2).await;
        monitor.relay([goodbye("told")]).await;
        assert_eq!(
            heard(&monitor, 3).await,
            ["waiting firing", "silenced firing", "told resolved"]
        );
    }
}

/// The file was written by the first release that had this format. It must never be made anew.
#[tokio::test]
async fn a_store_of_format_3_keeps_reasons_promises_absences_and_restarts() {
    let mut monitor = Monitor::new("[server]\ngrace = '1h'");
    fs::create_dir(monitor.path("phiwatch-data")).unwrap();
    monitor.write(DATABASE, include_bytes!("fixtures/format-3.db"));
    monitor.restart().await;

    for (id, level, failure) in [
        ("crashed", "dead", "the program exited with code 3"),
        ("failing", "healthy", "the check exited with code 7: no database"),
        ("missed", "dead", "it was not back within 1s of its goodbye"),
        ("restarted", "healthy", ""),
    ] {
        let client = monitor.get(id).await.unwrap();
        assert_eq!((&*client.level, &*client.failure, client.punctual), (level, failure, true));
    }
    let job = monitor.get("job").await.unwrap();
    assert_eq!((&*job.level, &*job.next_level), ("departed", "warning"));
    let history = monitor.history().await;
    assert_eq!(history[0].failure, "the program exited with code 3");

    // It has restarted twice.
    monitor.relay([BeatRequest { instance_id: "fourth".to_owned(), ..beat("restarted") }]).await;
    assert_eq!(monitor.sees_level("restarted", "dead").await.failure, "it keeps restarting");
}

/// Waits for `count` notices in the file `out`, and gives each one's client and status.
async fn heard(monitor: &Monitor, count: usize) -> Vec<String> {
    until("the notices", async || monitor.notices_in("out").len() >= count).await;
    monitor.notices_in("out")
}

#[tokio::test]
async fn the_time_since_a_last_beat_outlives_a_crash() {
    let mut monitor = Monitor::start(NEVER).await;
    let interval = Duration::from_millis(10).try_into().ok();
    let began = Instant::now();
    monitor.relay([BeatRequest { interval, ..beat("a") }]).await;
    monitor.sees("a", |suspicion| suspicion.silence.unwrap().seconds >= 3).await;
    let writes = monitor.metric(COMMITS).await.unwrap();
    monitor.counts(COMMITS, writes + 2.0).await;
    monitor.restart().await;
    let silence = Duration::try_from(monitor.get("a").await.unwrap().silence.unwrap()).unwrap();
    assert!(silence >= Duration::from_secs(3) && silence <= began.elapsed(), "{silence:?}");
}

#[tokio::test]
async fn beats_alone_write_nothing() {
    let monitor = Monitor::start(NEVER).await;
    let interval = Duration::from_secs(60).try_into().ok();
    monitor.relay([BeatRequest { interval, ..beat("a") }]).await;
    monitor.sees_level("a", "healthy").await;
    let before = monitor.metric(COMMITS).await.unwrap();
    for _ in 0..100 {
        monitor.relay([beat("a")]).await;
        sleep(Duration::from_millis(10)).await;
    }
    // On a slow machine, the sweep that saves each rhythm twice a minute may have come by.
    let commits = monitor.metric(COMMITS).await.unwrap() - before;
    assert!(before > 0.0 && commits <= 1.0, "{commits} after {before}");
}

#[tokio::test]
async fn an_ephemeral_monitor_leaves_nothing_behind() {
    let mut monitor = Monitor::new(INSTANT);
    monitor.flags.push("--ephemeral".into());
    monitor.restart().await;
    monitor.relay([beat("a")]).await;
    monitor.sees_level("a", "dead").await;
    assert_eq!(monitor.raised().await, BTreeSet::from(["a".to_owned()]));
    assert!(!monitor.path("phiwatch-data").exists());
}

#[tokio::test]
async fn on_a_full_disk_detection_goes_on_and_says_so() {
    let mut monitor = Monitor::new(INSTANT);
    monitor.run_limited("-f 256").await;
    monitor.relay((0..5000).map(|n| labelled(&n.to_string(), "padding", &"x".repeat(200)))).await;
    monitor.counts("phiwatch_store_degraded", 1.0).await;
    monitor.process().says("the store is degraded").await;

    let mut watcher = Watcher::open(&monitor).await;
    monitor.relay([beat("late")]).await;
    watcher.sees("late", "dead").await;
}

#[tokio::test]
async fn a_store_that_is_in_use_newer_or_damaged_is_refused_and_left_alone() {
    let mut monitor = Monitor::start(NEVER).await;
    monitor.relay((0..2000).map(|n| beat(&n.to_string()))).await;
    let mut second = Monitor::new("");
    second.flags = vec![format!("--data-dir={}", monitor.path("phiwatch-data").display())];
    assert_has(&Process::fails(&mut second.serve()).await, "another phiwatch is using");

    monitor.process().signal(SIGTERM);
    until("the monitor to stop", async || monitor.process().has_ended()).await;
    let good = fs::read(monitor.path(DATABASE)).unwrap();
    let with = |at: usize, bytes: &[u8]| [&good[..at], bytes, &good[at + bytes.len()..]].concat();
    let cases = [
        (with(60, &4_u32.to_be_bytes()), "has format 4"),
        (with(good.len() / 8192 * 4096, &[0xff; 4096]), "is damaged"),
        (good[..good.len() / 2].to_vec(), "is damaged"),
        (with(68, b"else"), "not a phiwatch store"),
        (b"my notes".repeat(100), "not a phiwatch store"),
    ];
    for (bytes, why) in cases {
        monitor.write(DATABASE, bytes);
        assert_refused(&monitor, why).await;
    }
}
