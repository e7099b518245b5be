//! Counts of what the beats have shown, by which a user can check phi's promise on their own fleet.

use std::{collections::BTreeMap, sync::Arc};

use super::{Level, Policy, Rules};
use crate::detector::Phi;

/// Arrivals are counted by whole phis, up to this.
pub(crate) const HIGHEST_PHI: usize = 12;

/// Since the table was made, for the clients that it has led.
#[derive(Clone, Debug, Default)]
pub(crate) struct Statistics {
    policies: Vec<(Arc<Policy>, Arrivals)>,
    pub(crate) restarts: u64,
}

/// The beats of one policy's live clients.
#[derive(Clone, Debug, Default)]
pub(crate) struct Arrivals {
    /// How many came at up to phi 1, from there up to 2, and so on. The last has all the rest.
    by_phi: [u64; HIGHEST_PHI + 1],
    pub(crate) phi_sum: f64,
    /// By its name, how often a level was entered by a process that then beat again.
    false_alarms: BTreeMap<String, u64>,
}

impl Statistics {
    pub(super) fn count_arrival(&mut self, policy: &Arc<Policy>, phi: Phi) {
        let arrivals = self.entry(policy);
        let bucket = (phi.get().ceil() as usize).clamp(1, HIGHEST_PHI + 1) - 1;
        arrivals.by_phi[bucket] += 1;
        // One outage can give any phi at all under the normal model.
        arrivals.phi_sum += phi.get().min(f32::MAX.into());
    }

    pub(super) fn count_false_alarms(&mut self, policy: &Arc<Policy>, levels: &[Level]) {
        for level in levels {
            *self.entry(policy).false_alarms.entry(level.name.to_string()).or_default() += 1;
        }
    }

    /// Keeps the counts of each policy that `rules` has by name.
    pub(super) fn set_rules(&mut self, rules: &Rules) {
        let renew = |(old, arrivals): (Arc<Policy>, _)| {
            let mut policies = rules.policies.iter().chain([&rules.fallback]);
            Some((policies.find(|new| new.name == old.name)?.clone(), arrivals))
        };
        self.policies = std::mem::take(&mut self.policies).into_iter().filter_map(renew).collect();
    }

    /// Adds another table's.
    pub(crate) fn add(&mut self, other: &Self) {
        self.restarts += other.restarts;
        for (policy, theirs) in &other.policies {
            match self.policies.iter_mut().find(|(own, _)| own.name == policy.name) {
                Some((_, own)) => own.add(theirs),
                None => self.policies.push((policy.clone(), theirs.clone())),
            }
        }
    }

    pub(crate) fn arrivals_of(&self, policy: &Policy) -> Arrivals {
        let found = self.policies.iter().find(|(own, _)| own.name == policy.name);
        found.map(|(_, arrivals)| arrivals.clone()).unwrap_or_default()
    }

    fn entry(&mut self, policy: &Arc<Policy>) -> &mut Arrivals {
        let found = self.policies.iter().position(|(own, _)| Arc::ptr_eq(own, policy));
        let index = found.unwrap_or(self.policies.len());
        if found.is_none() {
            self.policies.push((policy.clone(), Arrivals::default()));
        }
        &mut self.policies[index].1
    }
}

impl Arrivals {
    pub(crate) fn count(&self) -> u64 {
        self.by_phi.iter().sum()
    }

    /// How many came at over `phi`, which is from 1 to [`HIGHEST_PHI`].
    pub(crate) fn above(&self, phi: usize) -> u64 {
        self.by_phi[phi..].iter().sum()
    }

    pub(crate) fn false_alarms(&self, level: &Level) -> u64 {
        self.false_alarms.get(level.name.as_str()).copied().unwrap_or_default()
    }

    fn add(&mut self, other: &Self) {
        for (own, theirs) in self.by_phi.iter_mut().zip(other.by_phi) {
            *own += theirs;
        }
        self.phi_sum += other.phi_sum;
        for (level, count) in &other.false_alarms {
            *self.false_alarms.entry(level.clone()).or_default() += count;
        }
    }
}
