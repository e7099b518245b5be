//! phiwatch, etcd and the echo in turn, under the same load.

use std::{net::SocketAddr, time::Duration};

use super::{
    cost::Cost,
    defaults::{SECOND, default_monitor},
};
use crate::{
    load::{Load, Plan, Protocol, print_tallies},
    options::Options,
    process::Process,
    report::{Targets, bytes, heading, percent, ratio, row, table, whole},
    servers::{echo, etcd},
};

const ETCD: &str = "etcd";
const ECHO: &str = "the echo";

/// One load, and the most that phiwatch may cost under it as a share of what a rival does.
#[derive(Clone, Copy)]
struct Comparison {
    /// A connection each, if `None`.
    connections: Option<usize>,
    interval: Duration,
    duration: Duration,
    ack_every: u64,
    cpu: &'static [(&'static str, f64)],
    memory: &'static [(&'static str, f64)],
}

pub async fn each(options: &Options) -> anyhow::Result<()> {
    let comparison = Comparison { cpu: &[(ETCD, 0.65), (ECHO, 1.2)], ..Comparison::new(options) };
    comparison.run("A connection each", options).await
}

pub async fn shared(options: &Options) -> anyhow::Result<()> {
    let comparison =
        Comparison { cpu: &[(ETCD, 0.5)], memory: &[(ETCD, 0.5)], ..Comparison::new(options) };
    comparison.shared(options).run("Shared connections", options).await
}

pub async fn quiet(options: &Options) -> anyhow::Result<()> {
    let comparison = Comparison { ack_every: 10, cpu: &[(ETCD, 0.4)], ..Comparison::new(options) };
    comparison.run("Every tenth ack, with a connection each", options).await?;
    comparison.shared(options).run("Every tenth ack, over shared connections", options).await
}

/// It beats twice as fast as the others, to get there sooner.
pub async fn memory(options: &Options) -> anyhow::Result<()> {
    let interval = options.interval(SECOND / 2);
    let duration = options.duration(300 * interval);
    let each =
        Comparison { interval, duration, memory: &[(ETCD, 0.25)], ..Comparison::new(options) };
    each.run("Memory, with a connection each", options).await?;
    let shared = Comparison { memory: &[(ETCD, 0.5)], ..each.shared(options) };
    shared.run("Memory, over shared connections", options).await
}

struct Measurement {
    name: &'static str,
    cost: Cost,
    /// Resident bytes a client, at the end.
    memory: f64,
}

impl Measurement {
    async fn measure(
        name: &'static str,
        load: &Load,
        duration: Duration,
        server: &Process,
        idle_memory: f64,
        options: &Options,
    ) -> anyhow::Result<Self> {
        let cost = Cost::measure(options, load, server, duration).await?;
        let memory = (server.resident()? - idle_memory) / load.plan.clients as f64;
        Ok(Self { name, cost, memory })
    }
}

impl Comparison {
    fn new(options: &Options) -> Self {
        let interval = options.interval(SECOND);
        let duration = options.duration(50 * SECOND);
        Self { connections: None, interval, duration, ack_every: 1, cpu: &[], memory: &[] }
    }

    fn shared(self, options: &Options) -> Self {
        Self { connections: Some(options.connections(50)), ..self }
    }

    async fn run(self, title: &str, options: &Options) -> anyhow::Result<()> {
        let clients = options.clients(10_000);
        let start = |address: SocketAddr, protocol| {
            let plan = Plan::new(address, clients, self.interval).speaking(protocol);
            Load::start(plan.over(self.connections.unwrap_or(clients)))
        };
        let beats = Protocol::Beat { ack_every: self.ack_every };
        let mut measurements = Vec::new();
        let mut targets = Targets::default();

        let monitor = default_monitor(options).await?;
        let idle_memory = monitor.process.resident()?;
        let load = start(monitor.grpc, beats)?;
        let method = "Rivals answer every beat. CPU is the median of the samples, with their \
            range. Memory is what is resident at the end, less what was before any client.";
        heading(title, format_args!("{}, for {:?}. {method}", load.plan, self.duration));
        let ours = Measurement::measure(
            "phiwatch",
            &load,
            self.duration,
            &monitor.process,
            idle_memory,
            options,
        );
        measurements.push(ours.await?);
        targets.at_most("False transitions", monitor.metrics().await?.alarms()?, 0.0, whole);
        drop(monitor);
        drop(load);

        // The echo has no quiet beats, and so is no floor for them.
        let rivals = if self.ack_every == 1 { &[ETCD, ECHO][..] } else { &[ETCD] };
        for &name in rivals.iter().filter(|_| !options.alone) {
            let (rival, protocol) = match name {
                ETCD => (etcd::start(clients).await?, Protocol::Lease),
                _ => (echo::start().await?, beats),
            };
            let load = start(rival.address, protocol)?;
            let theirs = Measurement::measure(
                name,
                &load,
                self.duration,
                &rival.process,
                rival.idle_memory,
                options,
            );
            measurements.push(theirs.await?);
        }
        self.report(&measurements, targets, clients)
    }

    fn report(
        self,
        measurements: &[Measurement],
        mut targets: Targets,
        clients: usize,
    ) -> anyhow::Result<()> {
        table(&["Server", "CPU a beat", "Busy", "Memory a client", "Beats a stream"], || {
            for Measurement { name, cost, memory } in measurements {
                let beats = (cost.joining.sent + cost.steady.sent) / clients as u64;
                row!(name, cost.describe(), percent(cost.steady.busy()), bytes(*memory), beats);
            }
        });
        let mut compare = |what, limits: &[(&str, f64)], figure: fn(&Measurement) -> f64| {
            for &(name, most) in limits {
                if let Some(rival) =
                    measurements.iter().find(|measurement| measurement.name == name)
                {
                    let share = figure(&measurements[0]) / figure(rival);
                    targets.at_most(format_args!("{what} against {name}"), share, most, ratio);
                }
            }
        };
        compare("CPU", self.cpu, |measurement| measurement.cost.median());
        compare("Memory", self.memory, |measurement| measurement.memory);
        targets.print();
        print_tallies(
            &measurements.iter().flat_map(|it| it.cost.tallies(it.name)).collect::<Vec<_>>(),
        )
    }
}
