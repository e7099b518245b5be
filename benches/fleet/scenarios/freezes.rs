//! The monitor is stopped and continued, under clients of the SDK.

use std::{collections::HashMap, time::SystemTime};

use anyhow::Context;
use nix::sys::signal::Signal::{SIGCONT, SIGSTOP};
use phiwatch::client::Heartbeat;
use tokio::time::sleep;

use super::defaults::{SECOND, default_monitor};
use crate::{
    options::Options,
    report::{Targets, heading, row, table, time, whole},
    servers::Monitor,
    watcher::Watcher,
};

/// The first and the last of the default levels.
const LEVELS: [&str; 2] = ["warning", "dead"];

const METHOD: &str = "One is killed halfway through each SIGSTOP, and is timed from the thaw until \
    a watch shows its level. The usual time is that of another, killed just before with no freeze, \
    from its last beat.";

/// The clients that live, and when each of the others was killed.
struct Crowd {
    alive: Vec<(String, Heartbeat)>,
    killed: HashMap<String, SystemTime>,
}

impl Crowd {
    fn kill_one(&mut self) -> anyhow::Result<String> {
        let (id, _) = self.alive.pop().context("each freeze needs two clients: raise --clients")?;
        self.killed.insert(id.clone(), SystemTime::now());
        Ok(id)
    }
}

pub async fn run(options: &Options) -> anyhow::Result<()> {
    let clients = options.clients(1000);
    let interval = options.interval(SECOND);
    heading("Freezes", format_args!("{clients} clients of the SDK at {interval:?}. {METHOD}"));
    let mut monitor = default_monitor(options).await?;
    let mut watcher = Watcher::open(monitor.queries().await?).await?;
    let mut crowd = Crowd { alive: Vec::new(), killed: HashMap::new() };
    let mut ticks = tokio::time::interval(interval / clients as u32);
    for client in 0..clients {
        ticks.tick().await;
        let id = format!("client-{client:07}");
        let builder = Heartbeat::builder(&id).server(format!("http://{}", monitor.grpc));
        crowd.alive.push((id, builder.interval(interval).start()?));
    }
    let are_heard = async || crowd.alive.iter().all(|(_, client)| client.status().connected);
    monitor.process.until(are_heard).await?;
    sleep(options.warm_up()).await;

    let mut rows = Vec::new();
    let mut targets = Targets::default();
    for freeze in options.freezes() {
        let control = crowd.kill_one()?;
        let found = detections(&mut watcher, &control).await?;
        let verdict = Monitor::ask(monitor.queries().await?, control).await?;
        let last_beat = verdict.last_beat_time.context("no last beat")?.try_into()?;
        let usual = found.map(|found| seconds(last_beat, found));

        monitor.process.signal(SIGSTOP)?;
        sleep(freeze / 2).await;
        let victim = crowd.kill_one()?;
        sleep(freeze / 2).await;
        let thaw = SystemTime::now();
        monitor.process.signal(SIGCONT)?;
        let taken = detections(&mut watcher, &victim).await?.map(|found| seconds(thaw, found));
        for (level, (usual, taken)) in LEVELS.iter().zip(usual.into_iter().zip(taken)) {
            let what = format_args!("After {freeze:?}, {level} later than usual by");
            targets.at_most(what, taken - usual, 2.0, time);
            rows.push((freeze, level, usual, taken));
        }
    }
    table(&["Freeze", "Level", "Usual time", "From the thaw"], || {
        for (freeze, level, usual, taken) in rows {
            row!(format!("{freeze:?}"), level, time(usual), time(taken));
        }
    });
    let mut false_alarms = watcher.alarms().await?;
    false_alarms.retain(|it| crowd.killed.get(&it.client).is_none_or(|&killed| it.made < killed));
    targets.at_most("False transitions", false_alarms.len() as f64, 0.0, whole);
    let unheard = crowd.alive.iter().filter(|(_, client)| !client.status().connected).count();
    targets.at_most("Live clients not heard at the end", unheard as f64, 0.0, whole);
    targets.print();
    Ok(())
}

/// Waits for the death of `client`, and gives when it was last seen to enter each of [`LEVELS`].
async fn detections(watcher: &mut Watcher, client: &str) -> anyhow::Result<[SystemTime; 2]> {
    watcher.wait_for(1, |it| it.client == client && it.level == LEVELS[1]).await?;
    let all = watcher.alarms().await?;
    let [first, last] = LEVELS.map(|level| {
        let entry = all.iter().rfind(|it| it.client == client && it.level == level);
        entry.map(|it| it.seen).with_context(|| format!("{client} never entered {level}"))
    });
    Ok([first?, last?])
}

fn seconds(from: SystemTime, to: SystemTime) -> f64 {
    to.duration_since(from).unwrap_or_default().as_secs_f64()
}
