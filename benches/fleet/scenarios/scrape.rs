//! What a scrape costs, and how long it holds up beats.

use std::{hint::black_box, time::Duration};

use metrics_exporter_prometheus::PrometheusBuilder;
use nix::time::ClockId;
use tokio::io::{BufReader, copy_buf, sink};

use super::defaults::{SECOND, default_monitor, relayed};
use crate::{
    load::{Load, Plan, Tally, print_tallies},
    options::Options,
    report::{Targets, heading, median, ratio, row, table, time, whole},
};

/// Clients on Beat streams, who between them beat each millisecond.
const PROBES: usize = 100;
const PROBE_INTERVAL: Duration = Duration::from_millis(100);

const METHOD: &str = "A scrape's cost is the server's CPU time from the request to the last byte, \
    uncompressed, less what the beats take in as long. The stock exporter only renders a gauge for \
    each client to memory. A beat's hold is its whole round trip.";

pub async fn run(options: &Options) -> anyhow::Result<()> {
    let clients = options.clients(100_000).max(PROBES + 1);
    let stock = stock_render(clients, options.samples())?;
    let monitor = default_monitor(options).await?;
    let crowd = Load::start(relayed(options, &monitor, clients - PROBES))?;
    let probes = Load::start(Plan::new(monitor.grpc, PROBES, PROBE_INTERVAL).named("probe"))?;
    heading("A scrape", format_args!("{}, and as probes {}. {METHOD}", crowd.plan, probes.plan));
    let joining = crowd.settle(options.warm_up()).await;
    let probes_joining = probes.take_tally();

    let mut between = Tally::default();
    let mut during = Tally::default();
    let mut costs = Vec::new();
    let mut lengths = Vec::new();
    let pause = options.duration(10 * SECOND) / options.samples() as u32;
    for _ in 0..options.samples() {
        let rest = probes.sample(&monitor.process, pause).await?;
        let before = monitor.process.cpu()?;
        let response = crate::metrics::get(monitor.http, "/metrics").await?;
        copy_buf(&mut BufReader::with_capacity(64 << 10, response), &mut sink()).await?;
        let cpu = monitor.process.cpu()? - before;
        let length = probes.take_tally();
        costs.push(cpu.as_secs_f64() - rest.busy() * length.time.as_secs_f64());
        lengths.push(length.time.as_secs_f64());
        between.add(&rest);
        during.add(&length);
        // A beat that was held to the end is answered just after it.
        during.add(&probes.run_for(PROBE_INTERVAL).await);
    }
    let scraped = crowd.take_tally();
    let metrics = monitor.metrics().await?;
    let cost = median(costs);
    let series = metrics.series().count();
    let ours = cost / series as f64;
    let theirs = stock / clients as f64;
    table(&["Exporter", "Series", "CPU a scrape", "CPU a series", "Time a scrape"], || {
        row!("phiwatch", series, time(cost), time(ours), time(median(lengths)));
        row!("metrics-exporter-prometheus", clients, time(stock), time(theirs), "");
    });
    let mut targets = Targets::default();
    targets.at_most("A series against a stock gauge", ours / theirs, 0.25, ratio);
    targets.at_most("The longest hold of a beat", during.round_trips.quantile(1.0), 0.005, time);
    targets.at_most("False transitions", metrics.alarms()?, 0.0, whole);
    targets.print();
    print_tallies(&[
        ("Relayed, joining", joining),
        ("Relayed", scraped),
        ("Probes, joining", probes_joining),
        ("Probes, between scrapes", between),
        ("Probes, during scrapes", during),
    ])
}

/// The median CPU seconds in which the stock exporter renders so many gauges.
fn stock_render(gauges: usize, samples: usize) -> anyhow::Result<f64> {
    let recorder = PrometheusBuilder::new().build_recorder();
    let mut random = fastrand::Rng::new();
    metrics::with_local_recorder(&recorder, || {
        for client in 0..gauges {
            let id = format!("client-{client:07}");
            metrics::gauge!("phiwatch_phi", "client" => id).set(random.f64());
        }
    });
    let cpu = || ClockId::CLOCK_THREAD_CPUTIME_ID.now().map(Duration::from);
    let mut times = Vec::new();
    for _ in 0..samples {
        let before = cpu()?;
        black_box(recorder.handle().render());
        times.push((cpu()? - before).as_secs_f64());
    }
    Ok(median(times))
}
