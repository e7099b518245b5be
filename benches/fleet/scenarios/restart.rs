//! How long a start takes with a large store.

use anyhow::ensure;
use nix::sys::signal::Signal;

use super::defaults::{SECOND, default_monitor, relayed};
use crate::{
    load::{Load, print_tallies},
    options::Options,
    process::WAIT_LIMIT,
    report::{Targets, bytes, heading, row, table, time, whole},
};

pub async fn run(options: &Options) -> anyhow::Result<()> {
    let mut monitor = default_monitor(options).await?;
    let load = Load::start(relayed(options, &monitor, options.clients(1_000_000)))?;
    let method = "The time runs from the start of the process until `/readyz` says 200, with the \
        store in the page cache and no client beating.";
    heading("Restart", format_args!("The store is filled by {}. {method}", load.plan));
    let clients = load.plan.clients;
    let mut filling = load.settle(options.warm_up()).await;
    while monitor.metrics().await?.clients()? < clients {
        ensure!(filling.time < load.plan.joining_time() + WAIT_LIMIT, "some clients never joined");
        filling.add(&load.run_for(load.plan.interval).await);
    }
    // The monitor has a second to store a new client.
    filling.add(&load.run_for(SECOND).await);
    drop(load);

    let mut rows = Vec::new();
    let mut targets = Targets::default();
    for signal in [Signal::SIGKILL, Signal::SIGTERM] {
        let ready = monitor.restart(signal).await?.as_secs_f64();
        let memory = monitor.process.resident()?;
        let store = monitor.store_size()?;
        let restored = monitor.metrics().await?.clients()?;
        ensure!(restored > 0, "no client was restored after {signal}");
        targets.at_most(format_args!("Ready after {signal}"), ready, 10.0, time);
        let lost = clients as f64 - restored as f64;
        targets.at_most(format_args!("Clients lost after {signal}"), lost, 0.0, whole);
        rows.push((signal, restored, memory, store));
    }
    table(&["Ended by", "Clients restored", "Memory", "Store"], || {
        for (signal, restored, memory, store) in rows {
            row!(signal, restored, bytes(memory), bytes(store));
        }
    });
    targets.print();
    print_tallies(&[("Filling", filling)])
}
