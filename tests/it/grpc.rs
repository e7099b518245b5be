//! Beats and queries, sent by hand.

use phiwatch::api::{BeatRequest, GetSuspicionRequest, ListSuspicionsRequest, Threshold};
use prost_types::Duration;
use tonic::{Code, Status};

use crate::harness::{BeatStream, Monitor, NEVER, assert_has, beat, labelled, until};

#[track_caller]
fn assert_invalid<T: std::fmt::Debug>(answer: Result<T, Status>, field: &str) {
    let status = answer.unwrap_err();
    assert_eq!(status.code(), Code::InvalidArgument, "{status}");
    assert!(status.message().starts_with(field), "{status}");
}

#[tokio::test]
async fn a_beat_is_answered_with_the_level_and_the_verdict_explains_itself() {
    let monitor = Monitor::start(NEVER).await;
    let mut stream = BeatStream::open(monitor.channel()).await;
    let interval = Some(Duration { seconds: 600, nanos: 0 });
    stream.send(BeatRequest { sequence: 1, interval, pid: 7, ..beat("a") }).await.unwrap();
    let ack = stream.send(BeatRequest { sequence: 3, ..beat("") }).await.unwrap();
    assert_eq!((ack.sequence, &*ack.level, ack.ignored), (3, "healthy", false));
    assert!(stream.send(BeatRequest { sequence: 3, ..beat("") }).await.unwrap().ignored);

    let verdict = monitor.get("a").await.unwrap();
    assert_eq!((verdict.pid, verdict.connected, &*verdict.next_level), (7, true, "dead"));
    assert!(verdict.loss > 0.3 && verdict.peer_address.starts_with("127.0.0.1:"), "{verdict:?}");
    assert!(verdict.time_to_next_level.unwrap().seconds > 3000);
    assert!(monitor.get("b").await.is_none());
}

#[tokio::test]
async fn a_bad_beat_is_refused_by_the_name_of_its_field() {
    let monitor = Monitor::start(NEVER).await;
    let every =
        |seconds| BeatRequest { interval: Some(Duration { seconds, nanos: 0 }), ..beat("a") };
    let labels = (0..33).map(|n| (n.to_string(), String::new())).collect();
    let cases = [
        (beat(""), "client_id"),
        (beat(&"é".repeat(129)), "client_id"),
        (BeatRequest { labels, ..beat("a") }, "labels"),
        (every(-1), "interval"),
        (every(i64::MIN), "interval"),
        (every(i64::MAX), "interval"),
        (BeatRequest { instance_id: "i".repeat(257), ..beat("a") }, "instance_id"),
    ];
    for (bad, field) in cases {
        assert_invalid(BeatStream::open(monitor.channel()).await.send(bad).await, field);
    }
    assert!(monitor.get("a").await.is_none());

    let mut stream = BeatStream::open(monitor.channel()).await;
    stream.send(beat("a")).await.unwrap();
    assert_invalid(stream.send(beat("b")).await, "client_id");
}

#[tokio::test]
async fn a_bad_query_is_refused_by_the_name_of_its_field() {
    let monitor = Monitor::start(NEVER).await;
    let thresholds = vec![Threshold { name: "x".into(), phi: f64::NAN }];
    let cases = [
        (ListSuspicionsRequest { page_token: "x".into(), ..Default::default() }, "page_token"),
        (ListSuspicionsRequest { page_size: -1, ..Default::default() }, "page_size"),
        (ListSuspicionsRequest { min_phi: f64::NAN, ..Default::default() }, "min_phi"),
        (ListSuspicionsRequest { thresholds, ..Default::default() }, "thresholds[0]"),
    ];
    for (bad, field) in cases {
        assert_invalid(monitor.suspicions().list_suspicions(bad).await, field);
    }
}

#[tokio::test]
async fn one_bad_entry_does_not_cost_the_batch() {
    let monitor = Monitor::start(NEVER).await;
    let response = monitor.relay([beat("a"), beat(""), beat("नमस्ते")]).await;
    let [rejected] = &response.rejected[..] else { panic!("{response:?}") };
    assert_eq!((response.accepted, rejected.index), (2, 1));
    assert_has(&rejected.message, "client_id");
    assert!(monitor.get("नमस्ते").await.is_some());
}

#[tokio::test]
async fn pages_are_filtered_and_keep_their_order_while_clients_join() {
    let monitor = Monitor::start(NEVER).await;
    let client = |n: u32| labelled(&format!("c{n:03}"), "even", &n.is_multiple_of(2).to_string());
    monitor.relay((0..500).rev().map(client)).await;

    let labels = client(0).labels;
    let mut request = ListSuspicionsRequest { page_size: 60, labels, ..Default::default() };
    let mut seen = Vec::new();
    loop {
        let page =
            monitor.suspicions().list_suspicions(request.clone()).await.unwrap().into_inner();
        assert!(page.suspicions.len() <= 60);
        seen.extend(page.suspicions.into_iter().map(|suspicion| suspicion.client_id));
        monitor.relay([labelled(&format!("a{}", seen.len()), "even", "true")]).await;
        request.page_token = page.next_page_token;
        if request.page_token.is_empty() {
            break;
        }
    }
    assert_eq!(seen, (0..500).step_by(2).map(|n| client(n).client_id).collect::<Vec<_>>());
}

#[tokio::test]
async fn a_caller_may_judge_by_its_own_thresholds() {
    let monitor = Monitor::start(NEVER).await;
    let interval = Some(Duration { seconds: 0, nanos: 10_000_000 });
    monitor.relay([BeatRequest { interval, ..beat("a") }]).await;
    let thresholds = vec![Threshold { name: "slow".into(), phi: 2.0 }];
    let request = GetSuspicionRequest { client_id: "a".into(), thresholds, ..Default::default() };
    until("the caller's level", async || {
        let answer = monitor.suspicions().get_suspicion(request.clone()).await.unwrap();
        answer.into_inner().suspicion.unwrap().level == "slow"
    })
    .await;
    assert_eq!(monitor.get("a").await.unwrap().level, "healthy");
}

#[tokio::test]
async fn quiet_beats_are_answered_only_when_the_level_has_changed() {
    let monitor = Monitor::start(NEVER).await;
    let mut stream = BeatStream::open(monitor.channel()).await;
    let numbered = |sequence, quiet| BeatRequest { sequence, quiet, ..beat("a") };
    stream.push(numbered(1, true));
    assert_eq!(stream.send(numbered(2, false)).await.unwrap().sequence, 2);
    let goodbye = BeatRequest { goodbye: true, ..numbered(3, true) };
    assert_eq!(stream.send(goodbye).await.unwrap().level, "departed");
}

#[tokio::test]
async fn a_beat_counts_from_when_its_relay_received_it() {
    let monitor = Monitor::start(NEVER).await;
    let aged = |seconds| BeatRequest { age: Some(Duration { seconds, nanos: 0 }), ..beat("a") };
    let response = monitor.relay([900, 800, 700, 600, 650, -1].map(aged)).await;
    assert_has(&response.rejected[0].message, "age");
    let verdict = monitor.get("a").await.unwrap();
    assert!((600..650).contains(&verdict.silence.unwrap().seconds), "{verdict:?}");
    assert_eq!(verdict.expected_interval.unwrap().seconds, 100);
}
