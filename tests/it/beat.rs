//! `phiwatch beat`: real processes under watch.

use nix::sys::signal::Signal::{SIGCONT, SIGKILL, SIGSTOP, SIGTERM};

use crate::harness::{Monitor, NEVER, QUICK, Watcher, assert_has};

#[tokio::test]
async fn a_killed_and_a_frozen_process_pass_each_level_and_a_third_stays_healthy() {
    let mut monitor = Monitor::start(QUICK).await;
    let mut watcher = Watcher::open(&monitor).await;
    let ids = ["killed", "frozen", "steady"];
    let [killed, frozen, _steady] = ids.map(|id| monitor.beater(id, &[]));
    for id in ids {
        monitor.sees(id, |suspicion| suspicion.samples >= 5).await;
    }

    killed.signal(SIGKILL);
    frozen.signal(SIGSTOP);
    for id in ["killed", "frozen"] {
        watcher.sees(id, "dead").await;
        assert_eq!(watcher.levels_of(id), ["warning", "critical", "dead"]);
    }
    assert!(monitor.get("frozen").await.unwrap().connected, "an open stream proves nothing");
    assert!(!monitor.get("killed").await.unwrap().connected);

    frozen.signal(SIGCONT);
    watcher.sees("frozen", "healthy").await;
    assert_eq!(watcher.levels_of("steady"), [""; 0]);
    assert_eq!(monitor.get("killed").await.unwrap().level, "dead");
    assert_has(&monitor.process().says(r#"client="killed" from="critical""#).await, "WARN");
}

#[tokio::test]
async fn a_signal_to_stop_is_a_goodbye() {
    let monitor = Monitor::start(NEVER).await;
    let mut beater = monitor.beater("a", &["--label", "zone=eu"]);
    let suspicion = monitor.sees_level("a", "healthy").await;
    assert_eq!((suspicion.pid, &*suspicion.labels["zone"]), (beater.pid(), "eu"));

    beater.signal(SIGTERM);
    assert_eq!(beater.exit_code().await, Some(0));
    assert_eq!(monitor.get("a").await.unwrap().level, "departed");
}

#[tokio::test]
async fn beats_last_only_while_the_check_passes() {
    let monitor = Monitor::start(QUICK).await;
    monitor.write("fit", "");
    let _beater = monitor.beater("a", &["--check", "test -e fit"]);
    monitor.sees_level("a", "healthy").await;

    std::fs::remove_file(monitor.path("fit")).unwrap();
    monitor.sees_level("a", "dead").await;
    monitor.write("fit", "");
    monitor.sees_level("a", "healthy").await;
}

#[tokio::test]
async fn of_two_processes_with_one_id_the_older_is_refused_and_told_why() {
    let monitor = Monitor::start(NEVER).await;
    // At this interval, no pause of the machine makes the holder look gone.
    let start = || crate::harness::Process::spawn(&mut monitor.command(&["beat", "a"]));
    let older = start();
    monitor.sees("a", |suspicion| suspicion.pid == older.pid()).await;
    let newer = start();

    let error = older.says("is in use by").await;
    assert_has(&error, &format!("(pid {})", newer.pid()));
    monitor.counts(r#"phiwatch_rejections_total{reason="duplicate_id"}"#, 3.0).await;
    let suspicion = monitor.get("a").await.unwrap();
    assert_eq!((suspicion.pid, suspicion.restarts), (newer.pid(), 1));
}
