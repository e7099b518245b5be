//! The brake for mass failure.
//!
//! When much of a group goes quiet together, the cause is seldom the clients: it is a network, a
//! zone or the monitor's own link. The brake raises one event in place of a storm of actions. It
//! lets go when the group is back, or when its time is up, since the clients may be dead after all.

use std::{collections::BTreeMap, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{
    config::BrakeSettings,
    monitor::{Client, Labels, Moment},
    store::Document,
};

/// Clients whose last beats came within this of each other went quiet together.
const TOGETHER: Duration = Duration::from_secs(60);

/// A client is quiet once it has missed a beat by half an interval. That is well before any level,
/// so the first of a group to reach one finds the others quiet already.
const QUIET_INTERVALS: f64 = 1.5;

/// How long a group must have been back, so that its stragglers have recovered too.
const STRAGGLING: Duration = Duration::from_secs(5);

/// How many groups can be braked at once.
const MAX_GROUPS: usize = 1000;

/// How each group stands, by the value of its label.
#[derive(Debug, Default)]
pub(crate) struct Census(BTreeMap<String, Count>);

/// Clients that have been gone for long are in neither number.
#[derive(Clone, Copy, Debug, Default)]
struct Count {
    up: usize,
    quiet: usize,
}

impl Census {
    pub(crate) fn count(&mut self, client: &Client, now: Moment, settings: &BrakeSettings) {
        let elapsed = client.since_last_beat(now);
        let group = group_of(client.labels(), settings);
        let late = client.expected_interval().mul_f64(QUIET_INTERVALS);
        // The census is taken when a level is raised, which a slow ladder does much later.
        let raised = client.deadline(1).unwrap_or_default().max(late * 4);
        if client.has_departed()
            || !client.has_beaten()
            || elapsed > raised.saturating_add(TOGETHER)
        {
            return;
        }
        let count = match self.0.get_mut(group) {
            Some(count) => count,
            None => self.0.entry(group.to_owned()).or_default(),
        };
        if client.is_up() && (elapsed <= late || client.is_in_grace(now)) {
            count.up += 1;
        } else {
            count.quiet += 1;
        }
    }
}

fn group_of<'a>(labels: &'a Labels, settings: &BrakeSettings) -> &'a str {
    settings.group_by.as_ref().and_then(|key| labels.get(key)).unwrap_or_default()
}

#[derive(Debug, PartialEq)]
pub(crate) enum BrakeChange {
    On {
        quiet: usize,
        size: usize,
    },
    /// The group is back, or it is not.
    Off {
        recovered: bool,
    },
}

/// The groups that are braked, and those whose time is up and that are still quiet.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Brake(BTreeMap<String, Group>);

impl Document for Brake {
    const KIND: &str = "brake";
}

#[derive(Debug, Serialize, Deserialize)]
struct Group {
    size: usize,
    held_for: Duration,
    back_for: Duration,
    is_spent: bool,
    /// Whether a restart has put off the end of its hold.
    #[serde(default)]
    is_prolonged: bool,
}

impl Brake {
    /// Takes a census that was made `elapsed` after the last, and gives the groups whose brake
    /// went on or off.
    pub(crate) fn handle_census(
        &mut self,
        census: &Census,
        elapsed: Duration,
        settings: Option<&BrakeSettings>,
    ) -> Vec<(String, BrakeChange)> {
        let mut changes = Vec::new();
        let is_mass_failure = |Count { up, quiet }| {
            let size = up + quiet;
            settings.is_some_and(|s| size >= s.min_clients && quiet as f64 >= s.share * size as f64)
        };
        let count_of = |name: &String| census.0.get(name).copied().unwrap_or_default();
        self.0.retain(|name, group| !group.is_spent || is_mass_failure(count_of(name)));
        for (name, group) in self.0.iter_mut().filter(|(_, group)| !group.is_spent) {
            let (share, hold) = settings.map_or((0.0, Duration::ZERO), |s| (s.share, s.hold));
            let is_back = count_of(name).up as f64 >= group.size as f64 * (1.0 - share / 2.0);
            group.held_for += elapsed;
            group.back_for = if is_back { group.back_for + elapsed } else { Duration::ZERO };
            group.is_spent = group.back_for >= STRAGGLING || group.held_for >= hold;
            if group.is_spent {
                changes.push((name.clone(), BrakeChange::Off { recovered: is_back }));
            }
        }
        for (name, &count) in &census.0 {
            if is_mass_failure(count) && !self.0.contains_key(name) && self.0.len() < MAX_GROUPS {
                let size = count.up + count.quiet;
                self.0.insert(
                    name.clone(),
                    Group {
                        size,
                        held_for: Duration::ZERO,
                        back_for: Duration::ZERO,
                        is_spent: false,
                        is_prolonged: false,
                    },
                );
                changes.push((name.clone(), BrakeChange::On { quiet: count.quiet, size }));
            }
        }
        changes
    }

    /// Has each hold last for at least `time` more, unless it has had that already.
    pub(crate) fn prolong(&mut self, time: Duration, settings: &BrakeSettings) {
        let most_held = settings.hold.saturating_sub(time);
        for group in
            self.0.values_mut().filter(|group| !group.is_prolonged && group.held_for > most_held)
        {
            group.held_for = most_held;
            group.is_prolonged = true;
        }
    }

    pub(crate) fn holds(&self, labels: &Labels, settings: Option<&BrakeSettings>) -> bool {
        let group = settings.and_then(|settings| self.0.get(group_of(labels, settings)));
        group.is_some_and(|group| !group.is_spent)
    }

    /// The longest that any group has been held.
    pub(crate) fn held_for(&self) -> Duration {
        let held = self.0.values().filter(|group| !group.is_spent);
        held.map(|group| group.held_for).max().unwrap_or_default()
    }

    /// Whether it needs no census until some client is raised.
    pub(crate) fn is_idle(&self) -> bool {
        self.0.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn settings() -> BrakeSettings {
        BrakeSettings { share: 0.3, min_clients: 50, group_by: None, hold: 20 * SECOND }
    }

    /// The changes in so many seconds of one count, each with its second.
    fn run(brake: &mut Brake, seconds: u32, up: usize, quiet: usize) -> Vec<(u32, BrakeChange)> {
        let census = Census([(String::new(), Count { up, quiet })].into());
        let mut step = |second| {
            Some((second, brake.handle_census(&census, SECOND, Some(&settings())).pop()?.1))
        };
        (0..seconds).filter_map(&mut step).collect()
    }

    #[test]
    fn a_small_share_or_a_small_group_is_no_mass_failure() {
        assert_eq!(run(&mut Brake::default(), 5, 71, 29), []);
        assert_eq!(run(&mut Brake::default(), 5, 0, 49), []);
    }

    #[test]
    fn it_lets_go_when_its_time_is_up_and_does_not_take_hold_again() {
        let mut brake = Brake::default();
        let (on, off) =
            (BrakeChange::On { quiet: 40, size: 100 }, BrakeChange::Off { recovered: false });
        assert_eq!(run(&mut brake, 60, 60, 40), [(0, on), (20, off)]);
        assert!(!brake.holds(&Labels::default(), Some(&settings())));
        assert_eq!(run(&mut brake, 1, 60, 0), []);
        assert_eq!(run(&mut brake, 1, 30, 30).len(), 1, "a second failure is a new one");
    }

    #[test]
    fn a_restart_puts_off_the_end_of_its_time_once() {
        let mut brake = Brake::default();
        run(&mut brake, 19, 0, 100);
        brake.prolong(10 * SECOND, &settings());
        assert_eq!(run(&mut brake, 8, 0, 100), []);
        brake.prolong(10 * SECOND, &settings());
        assert_eq!(run(&mut brake, 8, 0, 100), [(1, BrakeChange::Off { recovered: false })]);
    }

    #[test]
    fn it_lets_go_early_when_the_group_is_back() {
        let mut brake = Brake::default();
        run(&mut brake, 2, 0, 100);
        assert!(brake.holds(&Labels::default(), Some(&settings())));
        assert_eq!(run(&mut brake, 10, 95, 5), [(4, BrakeChange::Off { recovered: true })]);
    }
}
