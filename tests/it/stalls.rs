//! A monitor that is frozen, restarted or overloaded blames nobody for it.

use std::time::Duration;

use nix::sys::signal::Signal::{SIGCONT, SIGSTOP};
use phiwatch::api::ListSuspicionsRequest;
use tokio::time::sleep;

use crate::harness::{Crowd, Monitor, QUICK, beat, heavy};

#[tokio::test]
async fn after_a_freeze_only_the_client_that_died_is_raised() {
    let _turn = heavy().await;
    let mut monitor = Monitor::start(QUICK).await;
    let mut crowd = Crowd::gather(1000, &monitor.url()).await;
    monitor.sees("client-0", |suspicion| suspicion.samples >= 3).await;
    // On a starved machine, the crowd's one thread may have kept a client waiting as it gathered.
    let mut raised = monitor.raised().await;

    monitor.process().signal(SIGSTOP);
    let victim = crowd.kill_one();
    sleep(Duration::from_secs(20)).await;
    let request = ListSuspicionsRequest { min_phi: 5.0, ..Default::default() };
    let mut asker = monitor.suspicions();
    let (answer, ()) = tokio::join!(asker.list_suspicions(request), async {
        sleep(Duration::from_millis(100)).await;
        monitor.process().signal(SIGCONT);
    });
    assert_eq!(answer.unwrap().into_inner().suspicions, []);

    let verdict = monitor.sees_level(&victim, "dead").await;
    assert!(verdict.excused_silence.unwrap().seconds >= 19);
    raised.insert(victim);
    assert_eq!(monitor.raised().await, raised);
    let survivor = monitor.get("client-0").await.unwrap();
    assert!(survivor.expected_interval.unwrap().seconds < 2 && survivor.loss < 0.2, "{survivor:?}");
    assert!(monitor.metric("phiwatch_stalls_total").await >= Some(1.0));
    assert!(monitor.metric("phiwatch_doubted_seconds_total").await >= Some(19.0));
    monitor.process().says("the monitor stalled").await;
}

#[tokio::test]
async fn after_a_crash_only_the_client_that_died_meanwhile_is_raised() {
    let _turn = heavy().await;
    let mut monitor = Monitor::start(QUICK).await;
    let mut crowd = Crowd::gather(1000, &monitor.url()).await;
    monitor.sees_level("client-999", "healthy").await;

    monitor.kill();
    let victim = crowd.kill_one();
    sleep(Duration::from_secs(8)).await;
    monitor.restart().await;
    monitor.sees_level(&victim, "dead").await;
    assert_eq!(monitor.raised().await, [victim].into());
}

#[tokio::test]
async fn a_monitor_that_never_stops_stalling_still_finds_the_dead() {
    let mut monitor = Monitor::start("[[level]]\nname = 'dead'\nsilence = '1s'").await;
    monitor.relay([beat("a")]).await;
    let process = monitor.process();
    let stutter = async {
        loop {
            process.signal(SIGSTOP);
            sleep(Duration::from_millis(200)).await;
            process.signal(SIGCONT);
            sleep(Duration::from_millis(100)).await;
        }
    };
    tokio::select! {
        _ = process.says(r#"to="dead""#) => {}
        () = stutter => {}
    }
}
