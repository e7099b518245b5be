//! The metrics that say how the monitor itself is doing, and that are read at each scrape.

use std::{collections::BTreeSet, sync::Arc};

use super::exposition::Exposition;
use crate::{
    actions::{ActionStats, Actions, MASS_FAILURE},
    client::Uplink,
    cluster::Cluster,
    fleet::Fleet,
    server::intake::RELAY_LOST,
    store::{Store, StoreStatus},
};

/// Writes the metrics of one part of the server. It may block.
pub(crate) trait Collector: Send + Sync {
    fn collect(&self, fleet: &Fleet, out: &mut Exposition);
}

impl Collector for Arc<Uplink> {
    fn collect(&self, _: &Fleet, out: &mut Exposition) {
        let help = "1 while a monitor answers this relay's batches.";
        out.gauge("phiwatch_relay_connected", help, self.status().connected);
        let help = "Beats that did not fit in this relay's queue.";
        out.family("counter", "phiwatch_relay_dropped_total", help)
            .series([], self.dropped() as f64);
    }
}

impl Collector for Arc<Cluster> {
    fn collect(&self, fleet: &Fleet, out: &mut Exposition) {
        let view = self.view();
        let observed = fleet.size();
        let members = self.members();
        let mut family =
            out.family("gauge", "phiwatch_cluster_members", "Members, as seen from here.");
        for state in ["alive", "unreachable", "dead"] {
            let count = members.iter().filter(|member| member.state == state).count();
            family.series([("state", state)], count as f64);
        }
        let help = "Lifeguard's measure of this monitor's own trouble: 0 is well, and 7 the worst.";
        out.gauge("phiwatch_cluster_local_health", help, self.local_health());
        let help = "1 while this monitor reaches fewer than half of the members.";
        out.gauge("phiwatch_cluster_isolated", help, view.is_isolated());
        let help = "1 while some member that this monitor can call cannot call it.";
        out.gauge("phiwatch_cluster_unreachable", help, self.node.is_unreachable());
        let digests = members.iter().map(|member| &member.config_digest);
        let digests: BTreeSet<_> = digests.filter(|digest| !digest.is_empty()).collect();
        let help = "How many different configs the members have, as far as is known here.";
        out.gauge("phiwatch_cluster_configs", help, digests.len().max(1) as f64);
        let help = "Clients that this monitor observes, whether or not it leads.";
        out.gauge("phiwatch_cluster_observed_clients", help, observed as f64);
        let help =
            "Beats that did not fit in the queue for a member, since that member was first seen.";
        let mut family = out.family("counter", "phiwatch_cluster_dropped_total", help);
        for peer in self.peers().others() {
            family.series([("member", &*peer.name())], peer.dropped_beats() as f64);
        }
    }
}

/// The time that the monitor excuses.
pub(crate) struct ClockMetrics;

impl Collector for ClockMetrics {
    fn collect(&self, fleet: &Fleet, out: &mut Exposition) {
        let clock = fleet.clock();
        let help = "1 while the monitor excuses time, after a stall or under overload.";
        out.gauge("phiwatch_in_doubt", help, clock.is_excusing());
        let help = "Time that the monitor has excused, and so counted against no client.";
        out.family("counter", "phiwatch_doubted_seconds_total", help)
            .series([], clock.excused().as_secs_f64());
    }
}

impl Collector for Arc<Store> {
    fn collect(&self, _: &Fleet, out: &mut Exposition) {
        let StoreStatus { degraded, transactions } = self.status();
        let help = "1 while the disk is failing or slow, so that a restart would lose events.";
        out.gauge("phiwatch_store_degraded", help, degraded);
        let mut writes =
            out.family("counter", "phiwatch_store_writes_total", "Transactions, by outcome.");
        writes.series([("outcome", "committed")], transactions.committed as f64);
        writes.series([("outcome", "failed")], transactions.failed as f64);
    }
}

impl Collector for Arc<Actions> {
    fn collect(&self, _: &Fleet, out: &mut Exposition) {
        let events = self.events();
        let open = |kind| events.iter().filter(|event| event.kind == kind).count() as f64;
        let help = "Groups whose actions the brake is holding, after a mass failure.";
        out.gauge("phiwatch_braked_groups", help, open(MASS_FAILURE));
        out.gauge("phiwatch_relays_lost", "Named relays that have gone quiet.", open(RELAY_LOST));
        out.gauge("phiwatch_silences", "Silences in force.", self.silence_count() as f64);

        let stats = self.stats();
        let mut write = |kind, name, help, value: fn(&ActionStats) -> u64| {
            let mut family = out.family(kind, name, help);
            for (action, stats) in &stats {
                family.series([("action", action.as_str())], value(stats) as f64);
            }
        };
        write("counter", "phiwatch_action_delivered_total", "Notices delivered.", |s| s.delivered);
        write("counter", "phiwatch_action_failures_total", "Attempts that failed.", |s| s.failures);
        write("counter", "phiwatch_action_given_up_total", "Notices given up.", |s| s.given_up);
        write("gauge", "phiwatch_action_waiting", "Notices in the outbox.", |s| s.waiting);
        write("gauge", "phiwatch_action_held", "Clients whose notices are held back.", |s| s.held);
        let help = "1 from when the receiver answers 410 Gone until a reload.";
        write("gauge", "phiwatch_action_paused", help, |s| s.is_paused.into());
    }
}

/// The figures that every Prometheus exporter gives.
pub(crate) struct ProcessMetrics;

impl Collector for ProcessMetrics {
    fn collect(&self, _: &Fleet, out: &mut Exposition) {
        let process = metrics_process::collector::collect();
        if let Some(seconds) = process.cpu_seconds_total {
            out.family("counter", "process_cpu_seconds_total", "CPU time used.")
                .series([], seconds);
        }
        let gauges = [
            ("process_resident_memory_bytes", "Memory in use.", process.resident_memory_bytes),
            ("process_virtual_memory_bytes", "Address space in use.", process.virtual_memory_bytes),
            ("process_open_fds", "Open file descriptors.", process.open_fds),
            ("process_max_fds", "The limit on open file descriptors.", process.max_fds),
            ("process_threads", "Threads.", process.threads),
            (
                "process_start_time_seconds",
                "When it started, in Unix time.",
                process.start_time_seconds,
            ),
        ];
        for (name, help, value) in gauges {
            if let Some(value) = value {
                out.gauge(name, help, value as f64);
            }
        }
    }
}
