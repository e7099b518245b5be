//! Several times what each limit allows, under a memory cap, beside clients that came first.

use std::time::{Duration, Instant};

use anyhow::ensure;
use futures_util::{future::join_all, stream};
use phiwatch::api::{
    BeatRequest, WatchSuspicionsRequest, heartbeat_service_client::HeartbeatServiceClient,
};
use tokio::{
    io::{copy, sink},
    net::TcpStream,
    time::timeout,
};
use tonic::{Code, Status};

use super::defaults::SECOND;
use crate::{
    load::{Load, Plan, Protocol, print_tallies},
    options::Options,
    process::{ResourceLimits, WAIT_LIMIT},
    report::{Targets, bytes, heading, row, table, whole},
    servers::{Monitor, Setup},
    watcher::Watcher,
};

const MEMORY_CAP: u64 = 256 << 20;

/// How many times each limit is offered.
const EXCESS: usize = 5;

const WATCHERS: usize = 20;
const BEATS_PER_SECOND: usize = 100;
const MESSAGE_BYTES: usize = 64 << 10;

/// Callers that each send too fast, send too much, or send nothing.
const OFFENDERS: usize = 10;

/// The other limits follow from that on clients.
#[derive(Clone, Copy)]
struct Limits {
    clients: usize,
    streams: usize,
    connections: usize,
}

/// By the reasons under which the monitor counts them. The table of clients is filled last.
const LIMITS: [&str; 7] =
    ["beat_rate", "message_size", "handshake", "watchers", "connections", "streams", "clients"];

pub async fn run(options: &Options) -> anyhow::Result<()> {
    let clients = options.clients(50_000).max(1000);
    let streams = (clients / 50).max(100);
    let connections = (clients / 200).max(50);
    let config = format!(
        "[limits]\nclients = {clients}\nstreams = {streams}\nconnections = {connections}\n\
         watchers = {WATCHERS}\nbeats_per_second = {BEATS_PER_SECOND}\nhandshake = '1s'"
    );
    let resources = ResourceLimits { memory: Some(MEMORY_CAP), ..ResourceLimits::default() };
    let setup = Setup { config, resources, ..Setup::default() };
    let mut monitor = Monitor::start(&options.binary, &setup).await?;
    let mut watcher = Watcher::open(monitor.queries().await?).await?;
    let plan = Plan::new(monitor.grpc, connections / 5, options.interval(SECOND)).named("first");
    let cap = bytes(MEMORY_CAP as f64);
    let config = &setup.config;
    let method =
        format!("Then each limit is offered {EXCESS} times over.\n\n```toml\n{config}\n```");
    heading("Limits", format_args!("`RLIMIT_DATA` is {cap}. First come {plan}. {method}"));
    let first = Load::start(plan)?;
    let mut tally = first.settle(options.warm_up()).await;

    let limits = Limits { clients, streams, connections };
    let mut rows = Vec::new();
    for limit in LIMITS {
        let refused = offer(limit, limits, &monitor, options).await;
        monitor.process.check_running()?;
        let series = format!("phiwatch_rejections_total{{reason=\"{limit}\"");
        let counted = monitor.metrics().await?.sum(&series)?;
        rows.push((limit, refused?, counted, monitor.process.resident()?));
    }
    tally.add(&first.take_tally());
    table(&["Limit", "Refusals seen", "Refusals counted", "Memory after"], || {
        for &(limit, refused, counted, memory) in &rows {
            row!(limit, refused, counted, bytes(memory));
        }
    });
    let mut false_alarms = watcher.alarms().await?;
    false_alarms.retain(|it| it.client.starts_with(&first.plan.prefix));
    let mut targets = Targets::default();
    targets.at_most(
        "False transitions of the first clients",
        false_alarms.len() as f64,
        0.0,
        whole,
    );
    targets.at_most("Peak memory", monitor.process.peak_resident()?, MEMORY_CAP as f64, bytes);
    targets.print();
    for (limit, refused, counted, _) in rows {
        ensure!(refused > 0 && counted > 0.0, "{limit}: nothing was refused, or nothing counted");
    }
    print_tallies(&[("The first clients", tally)])
}

/// Goes past `limit`, and gives how many beats, calls or connections were turned away.
async fn offer(
    limit: &str,
    limits: Limits,
    monitor: &Monitor,
    options: &Options,
) -> anyhow::Result<u64> {
    let crowd = |clients| Plan::new(monitor.grpc, clients, options.interval(SECOND)).named(limit);
    let plan = match limit {
        "message_size" => return large_messages(monitor).await,
        "handshake" => return idle_connections(monitor).await,
        "watchers" => return watches(monitor).await,
        "beat_rate" => {
            Plan { interval: SECOND / (EXCESS * BEATS_PER_SECOND) as u32, ..crowd(OFFENDERS) }
        }
        "connections" => crowd(EXCESS * limits.connections),
        "streams" => crowd(EXCESS * limits.streams).over(4),
        _ => {
            let plan =
                Plan { interval: 5 * options.interval(SECOND), ..crowd(EXCESS * limits.clients) };
            plan.over(8).speaking(Protocol::Relay { batch: 250 })
        }
    };
    let began = Instant::now();
    let load = Load::start(plan)?;
    let mut tally = load.settle(options.duration(5 * SECOND)).await;
    while tally.refused + tally.broken == 0 && began.elapsed() < WAIT_LIMIT {
        tally.add(&load.run_for(Duration::from_millis(100)).await);
    }
    Ok(tally.refused + tally.broken)
}

async fn watches(monitor: &Monitor) -> anyhow::Result<u64> {
    let queries = monitor.queries().await?;
    let watch = async |_| queries.clone().watch_suspicions(WatchSuspicionsRequest::default()).await;
    Ok(count_exhausted(join_all((0..EXCESS * WATCHERS).map(watch)).await))
}

async fn large_messages(monitor: &Monitor) -> anyhow::Result<u64> {
    let client = HeartbeatServiceClient::new(monitor.channel().await?);
    let send = async |_| {
        let beat =
            BeatRequest { client_id: "x".repeat(EXCESS * MESSAGE_BYTES), ..Default::default() };
        client.clone().beat(stream::iter([beat])).await?.into_inner().message().await
    };
    Ok(count_exhausted(join_all((0..OFFENDERS).map(send)).await))
}

async fn idle_connections(monitor: &Monitor) -> anyhow::Result<u64> {
    let is_closed = async |_| {
        let Ok(mut socket) = TcpStream::connect(monitor.grpc).await else { return false };
        timeout(WAIT_LIMIT, copy(&mut socket, &mut sink())).await.is_ok()
    };
    Ok(join_all((0..OFFENDERS).map(is_closed)).await.into_iter().map(u64::from).sum())
}

fn count_exhausted<T>(outcomes: Vec<Result<T, Status>>) -> u64 {
    let errors = outcomes.into_iter().filter_map(Result::err);
    errors.filter(|status| status.code() == Code::ResourceExhausted).count() as u64
}
