//! `WatchSuspicions`.

use phiwatch::api::{BeatRequest, Threshold, WatchSuspicionsRequest};

use crate::harness::{INSTANT, Monitor, NEVER, Watcher, beat, labelled};

#[tokio::test]
async fn a_watch_begins_with_everything_and_resumes_with_just_what_it_missed() {
    let monitor = Monitor::start(INSTANT).await;
    monitor.relay((0..600).map(|n| beat(&format!("old-{n}")))).await;
    monitor.counts(r#"phiwatch_clients{level="dead"}"#, 600.0).await;
    let first = Watcher::open(&monitor).await;
    assert_eq!((first.snapshots, first.snapshot.len()), (1, 600));

    monitor.relay([beat("new")]).await;
    monitor.sees_level("new", "dead").await;
    let mut second = Watcher::resume(&monitor, &first.token).await;
    second.sees("new", "dead").await;
    assert_eq!((second.snapshots, second.transitions.len()), (0, 1));
}

#[tokio::test]
async fn a_token_from_elsewhere_gets_a_new_snapshot() {
    let (here, elsewhere) = (Monitor::start(NEVER).await, Monitor::start(NEVER).await);
    let token = Watcher::open(&elsewhere).await.token;
    assert_eq!(Watcher::resume(&here, &token).await.snapshots, 1);
}

#[tokio::test]
async fn a_watch_may_bring_its_own_labels_and_thresholds() {
    let monitor = Monitor::start(NEVER).await;
    let threshold = |name: &str, phi| Threshold { name: name.to_owned(), phi };
    let request = WatchSuspicionsRequest {
        labels: labelled("", "zone", "eu").labels,
        thresholds: vec![threshold("gone", 4.0), threshold("slow", 2.0)],
        ..Default::default()
    };
    let mut watcher = Watcher::with(&monitor, request).await;
    let interval = Some(prost_types::Duration { seconds: 0, nanos: 10_000_000 });
    let zoned = |id, zone| BeatRequest { interval, ..labelled(id, "zone", zone) };
    monitor.relay([zoned("other", "us"), zoned("wanted", "eu")]).await;

    watcher.sees("wanted", "gone").await;
    assert_eq!(watcher.levels_of("wanted"), ["slow", "gone"]);
    assert_eq!(watcher.levels_of("other"), [""; 0]);
}

#[tokio::test]
async fn a_quiet_watch_gets_progress_messages() {
    let monitor = Monitor::start(NEVER).await;
    let mut watcher = Watcher::open(&monitor).await;
    let progress = watcher.next().await.unwrap();
    assert!(progress.transitions.is_empty() && !progress.resume_token.is_empty());
}

#[tokio::test]
async fn new_labels_take_a_client_out_of_a_watch_and_bring_it_in_at_its_level() {
    let monitor = Monitor::start("[[level]]\nname = 'dead'\nsilence = '1ms'\n").await;
    let labels = [("zone".to_owned(), "eu".to_owned())].into();
    let mut watcher =
        Watcher::with(&monitor, WatchSuspicionsRequest { labels, ..Default::default() }).await;
    monitor.relay([labelled("a", "zone", "us")]).await;
    monitor.sees_level("a", "dead").await;

    monitor.relay([labelled("a", "zone", "eu")]).await;
    monitor.relay([labelled("a", "zone", "us")]).await;
    let mut entries = Vec::new();
    while entries.len() < 3 {
        let message = watcher.next().await.unwrap();
        entries.extend(message.joined.iter().map(|_| "joined".to_owned()));
        entries.extend(message.transitions.into_iter().map(|transition| transition.to_level));
        entries.extend(message.forgotten.iter().map(|_| "forgotten".to_owned()));
    }
    assert_eq!(entries, ["joined", "dead", "forgotten"]);
}
