//! Whether a beat and a page cost the same in a small fleet as in a large one.

use std::time::Instant;

use anyhow::ensure;
use phiwatch::api::ListSuspicionsRequest;

use super::{
    cost::Cost,
    defaults::{SECOND, default_monitor, relayed},
};
use crate::{
    load::{Load, print_tallies},
    options::Options,
    report::{Times, bytes, heading, ratio, row, table, whole},
    servers::Monitor,
};

const PAGES: usize = 200;

pub async fn run(options: &Options) -> anyhow::Result<()> {
    let method = "Through Relay. A smaller fleet beats faster, so that all send as many beats a \
        second and the server's fixed costs weigh the same. Pages of 100 clients are then read one \
        after another under that load. Ratios are to the first row.";
    heading("Scale", method);
    let most = options.clients(1_000_000);
    let mut rows = Vec::new();
    let mut tallies = Vec::new();
    for divisor in [100, 10, 1] {
        let monitor = default_monitor(options).await?;
        let clients = most.div_ceil(divisor as usize);
        let mut plan = relayed(options, &monitor, clients);
        plan.interval /= divisor;
        let interval = plan.interval;
        let load = Load::start(plan)?;
        let duration = options.duration(25 * SECOND);
        let cost = Cost::measure(options, &load, &monitor.process, duration).await?;
        let memory = monitor.process.resident()?;
        let pages = time_pages(&monitor).await?;
        let alarms = monitor.metrics().await?.alarms()?;
        tallies.extend(cost.tallies(&format!("{clients} clients")));
        rows.push((format!("{clients} at {interval:?}"), cost, pages, memory, alarms));
    }
    let columns = [
        "Clients",
        "CPU a beat",
        "Ratio",
        "A page p50 / p99 / max",
        "Ratio of p50",
        "Memory",
        "False transitions",
    ];
    table(&columns, || {
        let (_, first_cost, first_pages, ..) = &rows[0];
        for (name, cost, pages, memory, alarms) in &rows {
            row!(
                name,
                cost.describe(),
                ratio(cost.median() / first_cost.median()),
                pages.spread(),
                ratio(pages.quantile(0.5) / first_pages.quantile(0.5)),
                bytes(*memory),
                whole(*alarms),
            );
        }
    });
    print_tallies(&tallies)
}

async fn time_pages(monitor: &Monitor) -> anyhow::Result<Times> {
    let mut queries = monitor.queries().await?;
    let mut times = Times::default();
    let mut request = ListSuspicionsRequest { page_size: 100, ..Default::default() };
    for _ in 0..PAGES {
        let began = Instant::now();
        let page = queries.list_suspicions(request.clone()).await?.into_inner();
        times.record(began.elapsed());
        ensure!(!page.suspicions.is_empty(), "a page was empty");
        request.page_token = page.next_page_token;
    }
    Ok(times)
}
