//! Whether memory and the store stay flat while clients come and go.

use std::time::{Duration, Instant};

use super::defaults::SECOND;
use crate::{
    load::{Load, Plan, Tally, print_tallies},
    options::Options,
    report::{bytes, heading, ratio, row, table},
    servers::{Monitor, Setup},
};

const CONFIG: &str = "[retention]\ndead = '5s'\ndeparted = '5s'\nhistory = 10000";

/// The intervals for which one generation of clients beats.
const LIFETIME: u32 = 4;
const READINGS: u32 = 10;

struct Reading {
    time: Duration,
    ids: usize,
    held: usize,
    memory: f64,
    store: f64,
}

pub async fn run(options: &Options) -> anyhow::Result<()> {
    let setup = Setup { config: CONFIG.into(), ..Setup::default() };
    let monitor = Monitor::start(&options.binary, &setup).await?;
    let clients = options.clients(1000);
    let interval = options.interval(SECOND / 4);
    let plan = Plan::new(monitor.grpc, clients, interval).over(options.connections(50));
    let method = format!(
        "Every {:?}, one group reconnects, and the other dies and gives way to \
         new ids. The dead are kept for 5 s, and 10,000 transitions as history.",
        LIFETIME * interval
    );
    heading("Soak", format_args!("Two groups, each of {plan}. {method}"));

    let began = Instant::now();
    let duration = options.duration(600 * SECOND);
    let mut reconnecting = Tally::default();
    let mut churning = Tally::default();
    let mut readings = Vec::new();
    let mut generations = 0;
    while began.elapsed() < duration || readings.len() < 2 {
        generations += 1;
        let first_sequence = began.elapsed().div_duration_f64(interval).ceil() as u64 + 1;
        let returning = Load::start(Plan { first_sequence, ..plan.clone() })?;
        let passing = Load::start(plan.clone().named(format!("generation-{generations}")))?;
        reconnecting.add(&returning.run_for(LIFETIME * interval).await);
        churning.add(&passing.take_tally());
        let time = began.elapsed();
        if time >= duration / READINGS * (readings.len() as u32 + 1) {
            let memory = monitor.process.resident()?;
            let store = monitor.store_size()?;
            let ids = (generations + 1) * clients;
            let held = monitor.metrics().await?.clients()?;
            readings.push(Reading { time, ids, held, memory, store });
        }
    }
    table(&["Time", "Ids so far", "Clients held", "Memory", "Store"], || {
        for Reading { time, ids, held, memory, store } in &readings {
            row!(format!("{time:.0?}"), ids, held, bytes(*memory), bytes(*store));
        }
    });
    let middle = &readings[(readings.len() - 1) / 2];
    let last = &readings[readings.len() - 1];
    let memory = ratio(last.memory / middle.memory);
    let store = ratio(last.store / middle.store);
    println!("Over the second half, memory went to {memory} and the store to {store}.\n");
    print_tallies(&[("Reconnecting", reconnecting), ("Churning", churning)])
}
