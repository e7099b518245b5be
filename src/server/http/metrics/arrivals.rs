//! The metrics that show how well phi keeps its promise, and how often clients restart.

use super::{Collector, exposition::Exposition};
use crate::{config::LiveConfig, fleet::Fleet, monitor::HIGHEST_PHI};

pub(crate) struct ArrivalMetrics(pub(crate) LiveConfig);

impl Collector for ArrivalMetrics {
    fn collect(&self, fleet: &Fleet, out: &mut Exposition) {
        let rules = &self.0.get().rules;
        let statistics = fleet.statistics();
        let all: Vec<_> =
            rules.all_policies().map(|policy| (policy, statistics.arrivals_of(policy))).collect();

        let help = "The phi at which live clients' beats have arrived.";
        let mut family = out.family("histogram", "phiwatch_arrival_phi", help);
        for (policy, arrivals) in &all {
            let policy = ("policy", &*policy.name);
            let count = arrivals.count();
            for phi in 1..=HIGHEST_PHI {
                let within = count - arrivals.above(phi);
                family.part("_bucket", [policy, ("le", &phi.to_string())], within as f64);
            }
            family.part("_bucket", [policy, ("le", "+Inf")], count as f64);
            family.part("_sum", [policy], arrivals.phi_sum);
            family.part("_count", [policy], count as f64);
        }

        let help = "Times that a level was entered by a process that then went on beating.";
        let mut family = out.family("counter", "phiwatch_false_alarms_total", help);
        for (policy, arrivals) in &all {
            for level in policy.ladder.levels() {
                let labels = [("policy", &*policy.name), ("level", level.name.as_str())];
                family.series(labels, arrivals.false_alarms(level) as f64);
            }
        }

        let help = "Times that a new instance has taken over a client's id.";
        out.family("counter", "phiwatch_restarts_total", help)
            .series([], statistics.restarts as f64);
    }
}
