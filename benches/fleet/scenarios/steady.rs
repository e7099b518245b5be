//! A large fleet in which nobody dies.

use std::time::Duration;

use anyhow::ensure;

use super::{
    cost::Cost,
    defaults::{SECOND, default_monitor, multiplexed, relayed},
};
use crate::{
    load::{Load, Plan, print_tallies},
    options::Options,
    report::{Targets, bytes, heading, percent, row, table, time, whole},
    servers::Monitor,
};

pub async fn streams(options: &Options) -> anyhow::Result<()> {
    let monitor = default_monitor(options).await?;
    let plan = multiplexed(options, &monitor, options.clients(100_000));
    let duration = options.duration(300 * SECOND);
    heading("Open streams", format_args!("{plan}, for {duration:?}."));
    let (cost, _, targets) = hold(options, &monitor, plan, duration).await?;
    targets.print();
    print_tallies(&cost.tallies("phiwatch"))
}

pub async fn relay(options: &Options) -> anyhow::Result<()> {
    let monitor = default_monitor(options).await?;
    let plan = relayed(options, &monitor, options.clients(1_000_000));
    let duration = options.duration(60 * SECOND);
    let method = "Each beat carries a 14-byte id, a sequence number and an age. A client's first \
        also has its interval, instance id, process id and two labels.";
    heading("Relay", format_args!("{plan}, for {duration:?}. {method}"));
    let (cost, peak, mut targets) = hold(options, &monitor, plan, duration).await?;
    targets.at_most("Peak memory", peak, f64::from(3 << 29), bytes);
    targets.at_most("CPU a beat", cost.median(), 2e-6, time);
    targets.print();
    print_tallies(&cost.tallies("phiwatch"))
}

/// Prints the figures, and gives the cost, the peak of memory and the target that both share.
async fn hold(
    options: &Options,
    monitor: &Monitor,
    plan: Plan,
    duration: Duration,
) -> anyhow::Result<(Cost, f64, Targets)> {
    let load = Load::start(plan)?;
    let cost = Cost::measure(options, &load, &monitor.process, duration).await?;
    let peak = monitor.process.peak_resident()?;
    let metrics = monitor.metrics().await?;
    let clients = metrics.clients()?;
    let excused = metrics.excused()?;
    ensure!(clients > 0, "no client joined");
    let columns =
        ["Clients", "Beats a second", "CPU a beat", "Busy", "Peak memory", "Excused, in all"];
    let rate = whole(cost.steady.rate());
    let busy = percent(cost.steady.busy());
    table(&columns, || row!(clients, rate, cost.describe(), busy, bytes(peak), time(excused)));
    let mut targets = Targets::default();
    targets.at_most("False transitions", metrics.alarms()?, 0.0, whole);
    // A monitor that has fallen behind raises no level, which must not pass for success.
    let wait = cost.steady.round_trips.quantile(1.0);
    let interval = load.plan.interval;
    targets.at_most("The longest wait for an ack", wait, interval.as_secs_f64(), time);
    Ok((cost, peak, targets))
}
