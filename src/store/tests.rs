use std::{
    collections::BTreeMap,
    net::Ipv4Addr,
    path::Path,
    sync::Arc,
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;
use tempfile::TempDir;
use tokio::task::JoinHandle;

use super::*;
use crate::{
    detector::Phi,
    monitor::{
        Change, Client, ClientEvent, ClientId, ClientSource, InstanceId, Labels, LevelName, Moment,
        Now, Pace, SavedClient, Time, Transition,
    },
};

#[derive(Debug, Default)]
struct Clients(Mutex<BTreeMap<ClientId, SavedClient>>);

/// Its clock stands still, and its clients exist only as they are saved.
impl ClientSource for Clients {
    fn time(&self) -> Time {
        Time { now: Now { counted: Moment::START, real: Moment::START }, wall: SystemTime::now() }
    }

    fn inspect(&self, _: &ClientId, _: &mut dyn FnMut(&Client, Now)) {}

    fn inspect_all(&self, _: &mut dyn FnMut(&Client, Now)) {}
}

impl LiveClients for Clients {
    fn to_store(&self, id: &ClientId, _: Duration) -> Option<SavedClient> {
        self.0.lock().get(id).cloned()
    }

    fn ids(&self, after: Option<&ClientId>, limit: usize) -> Vec<ClientId> {
        self.0.lock().keys().filter(|&id| Some(id) > after).take(limit).cloned().collect()
    }
}

fn client(id: &str) -> SavedClient {
    SavedClient {
        id: ClientId::new(id).unwrap(),
        labels: Labels::new([("k\"".to_owned(), "v\0é".to_owned())].into()).unwrap(),
        level: "dead".into(),
        level_fingerprint: Some(u64::MAX),
        has_beaten_again: true,
        announced: None,
        is_new: false,
        serial: 1,
        instance: InstanceId::new("i").ok(),
        pid: Some(7),
        peer: Some((Ipv4Addr::LOCALHOST, 9).into()),
        pace: Some(Pace { interval: Duration::from_millis(1500), is_punctual: true }),
        clues: serde_json::from_str(r#"{"failure":"\u0000é","died":{"secs":1,"nanos":0}}"#)
            .unwrap(),
        crash_loop: None,
        rhythm: vec![1, 2, 3],
        confidence: 0.25,
        age: Duration::ZERO,
        pause: Duration::from_secs(2),
        grace: Some(Duration::from_secs(3)),
        unused_grace: Duration::ZERO,
        has_lost_beat: true,
        is_overdue: true,
        is_last_beat_certain: true,
        silence: Duration::from_secs(60),
        last_beat_time: Some(SystemTime::UNIX_EPOCH + Duration::from_secs(1 << 36)),
        restarts: 2,
        flaps: 3,
    }
}

struct Run {
    store: Arc<Store>,
    clients: Arc<Clients>,
    writer: JoinHandle<()>,
}

impl Run {
    fn start(folder: &Path) -> Self {
        let (store, clients) = (Store::open(Some(folder)).unwrap(), Arc::<Clients>::default());
        store
            .load(SystemTime::now(), |saved, _| {
                _ = clients.0.lock().insert(saved.id.clone(), saved)
            })
            .unwrap();
        Self { writer: tokio::spawn(store.start(clients.clone()).unwrap()), store, clients }
    }

    fn dies(&self, id: &str) -> Position {
        let SavedClient { id, labels, level: to, serial, .. } = client(id);
        self.clients.0.lock().insert(id.clone(), client(id.as_str()));
        let transition = Transition {
            from: LevelName::Healthy,
            to,
            rank: 1,
            serial,
            phi: Phi::ZERO,
            failure: Some("why".into()),
        };
        let change = Change::Level(transition);
        let event = ClientEvent::new(id, labels, change, Moment::START);
        self.store.append(SystemTime::now(), event, None)
    }

    async fn ids_after(&self, position: Position) -> Option<Vec<String>> {
        let excerpt = self.store.read(position, 100).await.unwrap()?;
        Some(excerpt.records.iter().map(|record| record.event.client.as_str().into()).collect())
    }

    fn limit_pages(&self, pages: u32) {
        let connection = &self.store.database.lock().connection;
        connection.pragma_update(None, "max_page_count", pages).unwrap();
    }

    async fn stop(self) {
        self.store.close();
        self.writer.await.unwrap();
    }
}

#[tokio::test]
async fn clients_and_events_come_back_whole() {
    let folder = TempDir::new().unwrap();
    let first = Run::start(folder.path());
    let start = first.store.journal.head();
    let last = first.dies("a\0支");
    first.stop().await;

    let second = Run::start(folder.path());
    assert_eq!(second.clients.to_store(&client("a\0支").id, Duration::MAX), Some(client("a\0支")));
    assert_eq!(
        second.ids_after(last).await.unwrap(),
        [""; 0],
        "the end of a run leads to the next"
    );
    second.store.journal.wait_for(second.dies("b")).await;
    assert_eq!(second.ids_after(start).await.unwrap(), ["a\0支", "b"]);
}

#[tokio::test]
async fn an_event_is_held_back_until_it_is_saved_or_the_disk_is_given_up_on() {
    let folder = TempDir::new().unwrap();
    let run = Run::start(folder.path());
    let disk = run.store.database.lock();
    let (before, position) = (run.store.journal.head(), run.dies("a"));
    assert_eq!(run.store.journal.read(before, 1).unwrap().records, []);
    run.store.journal.degrade("slow");
    assert_eq!(run.store.journal.read(before, 1).unwrap().end, position);
    drop(disk);
}

#[tokio::test]
async fn what_a_full_disk_refused_is_written_once_there_is_room() {
    let folder = TempDir::new().unwrap();
    let run = Run::start(folder.path());
    run.limit_pages(1);
    for n in 0..500 {
        run.dies(&n.to_string());
    }
    run.store.journal.wait_for(run.store.journal.newest()).await;
    assert!(run.store.status().degraded);

    run.limit_pages(u32::MAX - 1);
    run.stop().await;
    assert_eq!(Run::start(folder.path()).clients.0.lock().len(), 500);
}

#[tokio::test]
async fn the_history_is_bounded_and_a_reader_from_before_it_is_told() {
    let folder = TempDir::new().unwrap();
    let run = Run::start(folder.path());
    run.store.set_history_limit(3);
    let positions = ["a", "b", "c", "d"].map(|id| run.dies(id));
    run.stop().await;

    let run = Run::start(folder.path());
    assert_eq!(run.ids_after(positions[0]).await, None);
    assert_eq!(run.ids_after(positions[1]).await.unwrap(), ["c", "d"]);
}
