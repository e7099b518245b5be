//! The monitor and the loads that most scenarios use.

use std::time::Duration;

use crate::{
    load::{Plan, Protocol},
    options::Options,
    servers::Monitor,
};

pub(super) const SECOND: Duration = Duration::from_secs(1);

pub(super) async fn default_monitor(options: &Options) -> anyhow::Result<Monitor> {
    Monitor::start(&options.binary, &Default::default()).await
}

/// Clients at 2 s, with a stream each over shared connections.
pub(super) fn multiplexed(options: &Options, monitor: &Monitor, clients: usize) -> Plan {
    Plan::new(monitor.grpc, clients, options.interval(2 * SECOND)).over(options.connections(50))
}

/// Clients at 5 s, through Relay.
pub(super) fn relayed(options: &Options, monitor: &Monitor, clients: usize) -> Plan {
    let plan = Plan::new(monitor.grpc, clients, options.interval(5 * SECOND));
    plan.over(options.connections(8)).speaking(Protocol::Relay { batch: options.batch(250) })
}
