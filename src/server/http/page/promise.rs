//! How often live clients have reached each phi and each level, beside how often phi said they would.

use serde::{Deserialize, Serialize};

use crate::{
    fleet::Fleet,
    monitor::{Arrivals, Level, Policy, Rules},
};

/// The phis that are shown.
const PHIS: [usize; 7] = [1, 2, 3, 4, 5, 6, 8];

const DAY_SECONDS: f64 = 86_400.0;

/// For one policy, since the monitor started.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Promise {
    policy: String,
    beats: u64,
    /// Each phi, and how many of the beats came later than that.
    seen: Vec<(usize, u64)>,
    levels: Vec<FalseAlarms>,
}

#[derive(Debug, Serialize, Deserialize)]
struct FalseAlarms {
    name: String,
    count: u64,
    a_day: f64,
    /// `None` for a level that has no phi.
    promised_a_day: Option<f64>,
}

impl Promise {
    /// One for each policy. It blocks.
    pub(super) fn all(fleet: &Fleet, rules: &Rules) -> Vec<Self> {
        let statistics = fleet.statistics();
        let uptime = fleet.clock().real().since(fleet.clock().started());
        let days = uptime.as_secs_f64().max(1.0) / DAY_SECONDS;
        rules.all_policies().map(|one| Self::of(one, &statistics.arrivals_of(one), days)).collect()
    }

    fn of(policy: &Policy, arrivals: &Arrivals, days: f64) -> Self {
        let beats = arrivals.count();
        let false_alarms = |level: &Level| FalseAlarms {
            name: level.name.to_string(),
            count: arrivals.false_alarms(level),
            a_day: arrivals.false_alarms(level) as f64 / days,
            promised_a_day: level.phi.map(|phi| beats as f64 * 10_f64.powf(-phi.get()) / days),
        };
        Self {
            policy: policy.name.clone(),
            beats,
            seen: PHIS.map(|phi| (phi, arrivals.above(phi))).into(),
            levels: policy.ladder.levels().iter().map(false_alarms).collect(),
        }
    }

    /// Adds another member's, if it is for the same policy.
    pub(super) fn merge(&mut self, other: &Self) {
        if other.policy != self.policy {
            return;
        }
        self.beats += other.beats;
        for ((_, own), (_, theirs)) in self.seen.iter_mut().zip(&other.seen) {
            *own += theirs;
        }
        for own in &mut self.levels {
            let Some(theirs) = other.levels.iter().find(|one| one.name == own.name) else {
                continue;
            };
            own.count += theirs.count;
            own.a_day += theirs.a_day;
            own.promised_a_day =
                own.promised_a_day.map(|rate| rate + theirs.promised_a_day.unwrap_or_default());
        }
    }
}
