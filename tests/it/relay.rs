//! `phiwatch relay`, and the SDK's handle for many ids.

use std::time::Duration;

use nix::sys::signal::Signal::{SIGSTOP, SIGTERM};
use phiwatch::{api::BeatRequest, client::Heartbeat};
use tonic::Code;

use crate::harness::{
    BeatStream, Monitor, NEVER, Process, QUICK, Receiver, assert_has, beat, find, labelled, until,
};

#[tokio::test]
async fn a_relay_passes_on_beats_levels_and_goodbyes() {
    let monitor = Monitor::start(QUICK).await;
    let relay = monitor.start_relay("rack").await;
    let mut beater = relay.beater("a", &["--label", "zone=eu"]);
    let suspicion = monitor.sees("a", |suspicion| suspicion.samples >= 5).await;
    assert_eq!((suspicion.pid, &*suspicion.labels["zone"]), (beater.pid(), "eu"));
    beater.signal(SIGTERM);
    assert_eq!(beater.exit_code().await, Some(0));
    monitor.sees_level("a", "departed").await;

    let mut stream = BeatStream::open(relay.channel()).await;
    let interval = Duration::from_millis(10).try_into().ok();
    stream.send(BeatRequest { sequence: 1, interval, ..beat("b") }).await.unwrap();
    monitor.sees_level("b", "dead").await;
    let repeat = BeatRequest { sequence: 1, ..beat("") };
    until("the level", async || stream.send(repeat.clone()).await.unwrap().level == "dead").await;
    assert_has(&Process::fails(&mut relay.command(&["status"])).await, "this is a relay");
}

#[tokio::test]
async fn behind_a_relay_restarts_and_rivals_are_told_apart_as_they_are_directly() {
    let monitor = Monitor::start(NEVER).await;
    let relay = monitor.start_relay("rack").await;
    let interval = Duration::from_secs(3600).try_into().ok();
    let numbered = |sequence, pid| BeatRequest { sequence, pid, interval, ..beat("a") };
    let mut first = BeatStream::open(relay.channel()).await;
    first.send(numbered(500, 1)).await.unwrap();
    monitor.sees("a", |suspicion| suspicion.connected).await;

    // What a relay reads in its first tenth of a second is all dated back to its start.
    tokio::time::sleep(Duration::from_millis(200)).await;

    // It has no instance id, and counts from lower down.
    let mut second = BeatStream::open(relay.channel()).await;
    let restarted = BeatRequest { labels: labelled("a", "run", "2").labels, ..numbered(2, 2) };
    second.send(restarted).await.unwrap();
    monitor.sees("a", |suspicion| !suspicion.labels.is_empty()).await;
    let refusal = find("a refusal", async || first.send(numbered(501, 1)).await.err()).await;
    assert_eq!(refusal.code(), Code::AlreadyExists);

    drop(second);
    monitor.sees("a", |suspicion| !suspicion.connected).await;
}

#[tokio::test]
async fn a_relay_that_dies_while_the_monitor_is_down_is_missed_and_one_past_the_limit_is_not() {
    let hook = Receiver::start(200).await;
    let config =
        format!("[server]\ngrace = '1s'\n[limits]\nrelays = 1\n{NEVER}{}", hook.action("dead"));
    let mut monitor = Monitor::start(&config).await;
    let first = monitor.start_relay("first").await;
    first.counts("phiwatch_relay_connected", 1.0).await;
    let second = monitor.start_relay("second").await;
    assert_has(&monitor.process().says("its loss will be no event").await, "raise limits.relays");
    let _beater = second.beater("b", &[]);
    monitor.sees_level("b", "healthy").await;

    monitor.kill();
    drop((first, second));
    monitor.restart().await;
    assert_eq!(hook.gets("events", 1).await[0]["labels"]["relay"], "first");
    assert_eq!(monitor.metric("phiwatch_relays_lost").await, Some(1.0));
}

#[tokio::test]
async fn a_client_hears_of_a_refusal_or_an_outage_behind_the_relay() {
    let mut monitor = Monitor::start(&format!("{NEVER}[limits]\nclients = 1")).await;
    let relay = monitor.start_relay("rack").await;
    monitor.relay([beat("a")]).await;
    let refusal = async |id| {
        let mut stream = BeatStream::open(relay.channel()).await;
        find("a refusal", async || stream.send(beat(id)).await.err()).await.code()
    };
    assert_eq!(refusal("b").await, Code::ResourceExhausted);
    monitor.kill();
    assert_eq!(refusal("a").await, Code::Unavailable);
}

#[tokio::test]
async fn the_loss_of_a_relay_is_one_event_and_its_clients_get_a_bounded_grace() {
    let hook = Receiver::start(200).await;
    let monitor = Monitor::start(&format!("{QUICK}{}", hook.action("warning"))).await;
    let mut relay = monitor.start_relay("rack").await;
    let _stranded = relay.beater("stranded", &[]);
    let _resourceful =
        relay.beater("resourceful", &["--server", &relay.url(), "--server", &monitor.url()]);
    for id in ["stranded", "resourceful"] {
        monitor.sees(id, |suspicion| suspicion.samples >= 5).await;
    }

    relay.process().signal(SIGSTOP);
    assert_eq!(hook.hears(1).await, ["stranded warning"]);
    let verdict = monitor.get("stranded").await.unwrap();
    assert!(verdict.excused_silence.unwrap().seconds >= 5, "{verdict:?}");
    let [lost] = &hook.accepted("events")[..] else { panic!("not one event") };
    assert_eq!((&lost["kind"], &lost["labels"]["relay"]), (&"relay_lost".into(), &"rack".into()));

    relay.restart().await;
    assert_eq!(hook.gets("events", 2).await[1]["status"], "resolved");
    monitor.sees_level("stranded", "healthy").await;
    assert_eq!(monitor.raised().await, ["stranded".to_owned()].into());
}

#[tokio::test]
async fn one_handle_beats_for_many_ids_over_one_stream() {
    let monitor = Monitor::start(NEVER).await;
    let builder = Heartbeat::builder("gateway").server(monitor.url()).label("site", "depot");
    let relay = builder.start_relay().unwrap();
    let client = |n: u32| relay.client(format!("sensor-{n}"), [("n", n.to_string())]).unwrap();
    let mut sensors: Vec<_> = (0..2500).map(client).collect();
    sensors.iter().for_each(|sensor| sensor.beat());
    until("the last", async || sensors[2499].status().level.as_deref() == Some("healthy")).await;
    assert_eq!(monitor.metric(r#"phiwatch_clients{level="healthy"}"#).await, Some(2500.0));
    assert!(relay.client("", [("k", "v")]).is_err());

    sensors.pop().unwrap().goodbye();
    relay.goodbye().await.unwrap();
    let last = monitor.get("sensor-2499").await.unwrap();
    assert_eq!((&*last.level, last.labels.len()), ("departed", 2));
}
