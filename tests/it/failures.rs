//! A client that says why it is down, or when it will be back, through the real binary.

use std::time::Duration;

use nix::sys::signal::Signal::{SIGCONT, SIGKILL, SIGSTOP, SIGTERM};
use phiwatch::{
    api::{BeatRequest, ReportFailureRequest, heartbeat_service_client::HeartbeatServiceClient},
    client::Heartbeat,
};
use tonic::Code;

use crate::harness::{
    Cluster, Monitor, NEVER, Process, Proxy, Receiver, assert_has, beat, goodbye,
};

const HOUR: Duration = Duration::from_secs(3600);

/// A wrapper whose beats are so far apart that no test waits for phi.
fn wrap(monitor: &Monitor, id: &str, rest: &[&str]) -> Process {
    Process::spawn(monitor.command(&["beat", id, "--interval=1h"]).args(rest))
}

#[tokio::test]
async fn a_crash_pages_at_once_and_its_reason_shows_everywhere() {
    let hook = Receiver::start(200).await;
    let mut monitor = Monitor::start(&hook.action("critical")).await;
    assert_eq!(wrap(&monitor, "a", &["--", "sh", "-c", "exit 3"]).exit_code().await, Some(3));
    let reason = "the program exited with code 3";
    assert_eq!(hook.gets("transitions", 1).await[0]["failure"], reason);

    monitor.restart().await;
    let verdict = monitor.get("a").await.unwrap();
    assert_eq!((&*verdict.level, &*verdict.failure, verdict.phi), ("dead", reason, 12.0));
    for words in [&["status"][..], &["status", "a"], &["status", "--json"], &["history"]] {
        assert_has(&Process::succeeds(&mut monitor.command(words)).await, reason);
    }
    for path in ["/page/overview", "/page/client?id=a"] {
        assert_has(&monitor.fetch(path, &[]).await.text(), reason);
    }
}

#[tokio::test]
async fn a_failing_check_is_listed_with_its_code_and_output_which_stay_text() {
    let monitor = Monitor::start("").await;
    let check = r"--check=echo first; printf '\033[2Jno database' >&2; exit 2";
    let beater = wrap(&monitor, "a", &[check]);
    let verdict = monitor.sees("a", |one| one.failure.contains("exited")).await;
    assert_eq!(verdict.failure, "the check exited with code 2: first \x1b[2Jno database");
    assert_eq!((&*verdict.level, verdict.last_beat_time), ("healthy", None));
    let status = Process::succeeds(&mut monitor.command(&["status"])).await;
    for shown in [status, beater.says("the check fails").await] {
        assert!(shown.contains("no database") && !shown.contains('\x1b'), "{shown}");
    }
}

#[tokio::test]
async fn a_sidecar_whose_check_has_never_passed_says_no_goodbye() {
    let monitor = Monitor::start(NEVER).await;
    let sidecar = wrap(&monitor, "a", &["--back-within", "1h", "--check", "exit 7"]);
    monitor.sees("a", |suspicion| suspicion.failure.contains("code 7")).await;
    sidecar.signal(SIGTERM);
    assert_has(&monitor.sees("a", |one| one.severity > 0).await.failure, "before it came up");
}

#[tokio::test]
async fn a_check_that_hangs_and_a_program_that_is_stopped_are_reported() {
    let monitor = Monitor::start(NEVER).await;
    let mut slow = monitor.beater("slow", &["--check=sleep 60"]);
    monitor.sees("slow", |one| one.failure.contains("still running")).await;
    slow.signal(SIGTERM);
    slow.exit_code().await;

    let beater = monitor.beater("a", &["--", "sleep", "60"]);
    let pid = nix::unistd::Pid::from_raw(monitor.sees("a", |one| one.pid > 0).await.pid as i32);
    for (signal, failure) in [(SIGSTOP, "the program is stopped by a signal"), (SIGCONT, "")] {
        nix::sys::signal::kill(pid, signal).unwrap();
        monitor.sees("a", |one| one.failure == failure).await;
    }
    beater.signal(SIGTERM);
    monitor.sees_level("a", "departed").await;
}

#[tokio::test]
async fn a_job_is_missed_at_its_deadline_and_fails_if_it_is_stopped() {
    let mut monitor = Monitor::start("server.grace = '0s'").await;
    Process::succeeds(&mut monitor.command(&["beat", "a", "--back-within=25h", "--", "true"]))
        .await;
    monitor.restart().await;
    let verdict = monitor.get("a").await.unwrap();
    assert_eq!(
        (&*verdict.level, verdict.time_to_next_level.unwrap().seconds / 3600),
        ("departed", 24)
    );

    Process::succeeds(&mut monitor.command(&["beat", "a", "--back-within=1s", "--", "true"])).await;
    assert_has(&monitor.sees_level("a", "dead").await.failure, "not back within 1s");

    let job = wrap(&monitor, "b", &["--back-within=25h", "--", "sleep", "60"]);
    monitor.sees_level("b", "healthy").await;
    job.signal(SIGTERM);
    assert_has(&monitor.sees_level("b", "dead").await.failure, "SIGTERM");
}

#[tokio::test]
async fn reports_breaks_and_absences_pass_through_a_relay_into_a_cluster() {
    let cluster = Cluster::start("").await;
    let relay = cluster.monitors[0].start_relay("rack").await;
    let asked = &cluster.monitors[1];
    wrap(&relay, "crashed", &["--", "false"]).exit_code().await;
    assert_has(&asked.sees_level("crashed", "dead").await.failure, "code 1");
    wrap(&relay, "job", &["--back-within=1s", "--", "true"]).exit_code().await;
    assert_has(&asked.sees_level("job", "dead").await.failure, "not back");

    let killed = wrap(&relay, "killed", &[]);
    assert!(asked.sees("killed", |one| one.connected).await.punctual);
    killed.signal(SIGKILL);
    asked.sees("killed", |one| !one.connected).await;
    for member in &cluster.monitors {
        assert!(member.history().await.iter().any(|one| one.failure.contains("code 1")));
    }
}

#[tokio::test]
async fn a_break_brings_the_next_level_forward_until_the_client_has_dialled_again() {
    let monitor = Monitor::start("").await;
    let proxy = Proxy::to(monitor.grpc).await;
    let heartbeat = Heartbeat::builder("a").server(proxy.url()).interval(HOUR).start().unwrap();
    let is_soon = |one: &phiwatch::api::Suspicion| one.time_to_next_level.unwrap().seconds < 1800;
    let before = monitor.sees_level("a", "healthy").await;
    proxy.cut();
    let after = monitor.sees("a", |one| one.peer_address != before.peer_address).await;
    assert!(!is_soon(&after) && after.last_beat_time == before.last_beat_time, "{after:?}");
    drop(heartbeat);
    monitor.sees("a", is_soon).await;
}

#[tokio::test]
async fn the_sdk_reports_both_kinds_for_itself_and_for_a_relays_clients() {
    let monitor = Monitor::start(NEVER).await;
    let builder = |id| Heartbeat::builder(id).server(monitor.url());
    let heartbeat = builder("a").check_with_reason(|| Err("no database")).start().unwrap();
    monitor.sees("a", |one| one.failure == "no database" && one.level == "healthy").await;
    heartbeat.fail(&"é".repeat(100_000)).await.unwrap();
    let verdict = monitor.get("a").await.unwrap();
    assert_eq!((&*verdict.level, verdict.failure), ("dead", "é".repeat(256)));

    let relay = builder("gateway").start_relay().unwrap();
    let sensor = relay.client("sensor", [("floor", "2")]).unwrap();
    sensor.beat();
    sensor.fail_check("low battery");
    monitor.sees("sensor", |one| one.failure == "low battery" && one.level == "healthy").await;
    // In one batch, the failure must stay before the beat.
    sensor.fail("no battery");
    sensor.beat();
    relay.goodbye().await.unwrap();
    let verdict = monitor.get("sensor").await.unwrap();
    assert!(verdict.level == "dead" && verdict.phi != 12.0, "{verdict:?}");
}

#[tokio::test]
async fn what_makes_no_sense_is_refused_with_its_fix() {
    let monitor = Monitor::start(NEVER).await;
    let days = |count: u32| (HOUR * 24 * count).try_into().ok();
    let batch = [
        BeatRequest { back_within: days(36), ..goodbye("a") },
        BeatRequest { back_within: days(1), ..beat("a") },
        BeatRequest { punctual: true, ..beat("a") },
    ];
    let rejected = monitor.relay(batch).await.rejected;
    for (refusal, fix) in rejected.iter().zip(["35 days", "set goodbye", "needs an interval"]) {
        assert_has(&refusal.message, fix);
    }
    assert_eq!(rejected.len(), 3);

    let mut client = HeartbeatServiceClient::new(monitor.channel());
    for beat in [None, Some(beat("")), Some(goodbye("a"))] {
        let refusal =
            client.report_failure(ReportFailureRequest { beat, ..Default::default() }).await;
        assert_eq!(refusal.unwrap_err().code(), Code::InvalidArgument);
    }
    assert_eq!(monitor.get("a").await, None);
}

#[tokio::test]
async fn restarts_and_arrivals_are_counted() {
    let monitor = Monitor::start(NEVER).await;
    for _ in 0..3 {
        wrap(&monitor, "a", &["--", "false"]).exit_code().await;
    }
    assert_eq!(monitor.metric("phiwatch_restarts_total").await, Some(2.0));
    let _beater = monitor.beater("b", &[]);
    monitor.counts(r#"phiwatch_arrival_phi_bucket{policy="default",le="+Inf"}"#, 5.0).await;
}
