//! The brake for mass failure.
//!
//! When much of a group goes quiet together, the cause is seldom the clients: it is a network, a
//! zone or the monitor's own link. The brake raises one event in place of a storm of actions. It
//! lets go when the group is back, or when its time is up, since the clients may be dead after all.

use std::{
    collections::BTreeMap,
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Serialize};

use crate::{
    config::BrakeSettings,
    monitor::{Client, Labels, Moment},
    store::Document,
};

/// Clients whose last beats came within this of each other went quiet together.
const TOGETHER: Duration = Duration::from_secs(60);

/// A client is quiet once its beat is late by half of its detector's unit, which is an interval unless
/// it is punctual. That is well before any level, so the first of a group to reach one finds others
/// quiet already.
const QUIET_DIVISOR: u32 = 2;

/// A punctual client may reach a level before the next beat of most others is due. So those whose
/// beats fell due within this many units are taken as a sample of all.
const SAMPLE_UNITS: u32 = 3;

/// How long a group must have been back, so that its stragglers have recovered too.
const STRAGGLING: Duration = Duration::from_secs(5);

/// How many groups can be braked at once.
const MAX_GROUPS: usize = 1000;

/// How each group stands, by the value of its label.
#[derive(Debug, Default)]
pub(crate) struct Census(BTreeMap<String, Count>);

/// Clients that have been gone for long are in none of the numbers.
#[derive(Clone, Copy, Debug, Default)]
struct Count {
    up: usize,
    quiet: usize,
    /// Those whose way to the monitor was cut. They neither put the brake on nor take it off.
    unknown: usize,
    /// Of the punctual ones: the sample, those in it that are quiet, and those that are up only as far
    /// as is known, since no beat of theirs has lately been due.
    sampled: usize,
    sampled_quiet: usize,
    untested: usize,
}

impl Count {
    /// Takes as many of the untested to be quiet as the sample suggests, if that has as many quiet
    /// clients as the smallest mass failure.
    fn project(&mut self, settings: &BrakeSettings) {
        if self.sampled_quiet as f64 >= settings.share * settings.min_clients as f64 {
            let projected = self.untested * self.sampled_quiet / self.sampled.max(1);
            self.up -= projected;
            self.quiet += projected;
        }
    }

    fn size(self) -> usize {
        self.up + self.quiet + self.unknown
    }
}

impl Census {
    pub(crate) fn count(&mut self, client: &Client, now: Moment, settings: &BrakeSettings) {
        let elapsed = client.since_last_beat(now);
        let group = group_of(client.labels(), settings);
        let (late, unit) = client.lateness(now);
        // The census is taken when a level is raised, which a slow ladder does much later.
        let raised = client.deadline(1).unwrap_or_default().max(client.expected_interval() * 6);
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
        let is_sampled = unit * SAMPLE_UNITS < client.expected_interval();
        if !client.is_up() || late > unit / QUIET_DIVISOR && !client.is_in_grace(now) {
            count.quiet += 1;
            let is_recent =
                is_sampled && elapsed > client.expected_interval() && late <= unit * SAMPLE_UNITS;
            count.sampled += usize::from(is_recent);
            count.sampled_quiet += usize::from(is_recent);
        } else if client.is_cut_off() {
            count.unknown += 1;
        } else {
            count.up += 1;
            let is_recent = elapsed <= unit * SAMPLE_UNITS;
            count.sampled += usize::from(is_sampled && is_recent);
            count.untested += usize::from(is_sampled && !is_recent);
        }
    }

    /// Turns the counts of a table that holds this `share` of all clients into an estimate for all.
    pub(crate) fn estimate(&mut self, share: f64, settings: &BrakeSettings) {
        for count in self.0.values_mut() {
            let Count { up, quiet, unknown, sampled, sampled_quiet, untested } = count;
            for number in [up, quiet, unknown, sampled, sampled_quiet, untested] {
                *number = (*number as f64 / share).round() as usize;
            }
            count.project(settings);
        }
    }
}

fn group_of<'a>(labels: &'a Labels, settings: &BrakeSettings) -> &'a str {
    settings.group_by.as_ref().and_then(|key| labels.get(key)).unwrap_or_default()
}

/// The groups that are braked, and those whose time is up and that are still quiet.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct BrakedGroups(BTreeMap<String, Group>);

impl BrakedGroups {
    /// Adds another monitor's. A group is braked for as long as any monitor's brake is on.
    pub(crate) fn merge(&mut self, other: Self) {
        for (name, theirs) in other.0 {
            let group = self.0.entry(name).or_insert(theirs);
            if !theirs.is_outdated_by(group) {
                group.is_spent &= theirs.is_spent;
                group.take_time_of(theirs);
            }
        }
    }

    fn on(&self) -> impl Iterator<Item = (&String, &Group)> {
        self.0.iter().filter(|(_, group)| !group.is_spent)
    }
}

/// What the monitors that share the clients with this one have found.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct OtherBrakes {
    /// Those of the monitors that are up to date. Only these hold anything.
    pub(crate) current: BrakedGroups,
    pub(crate) all: BrakedGroups,
}

impl Document for BrakedGroups {
    const KIND: &str = "brake";
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Group {
    /// How many clients it had when the brake came on, and how many of them were quiet.
    size: usize,
    #[serde(default)]
    quiet: usize,
    held_for: Duration,
    back_for: Duration,
    is_spent: bool,
    /// Whether a restart has put off the end of its hold.
    #[serde(default)]
    is_prolonged: bool,
    /// When its monitor last took a census.
    #[serde(default)]
    counted: Option<SystemTime>,
}

impl Group {
    /// Whether its monitor has been away for so long that `other` may be for another failure.
    fn is_outdated_by(&self, other: &Self) -> bool {
        self.counted.map(|counted| counted + STRAGGLING) < other.counted
    }

    /// Has its hold end no later than that of another monitor's, as far as that is up to date.
    fn take_time_of(&mut self, theirs: Self) {
        if self.is_outdated_by(&theirs) {
            *self = theirs;
        } else if !theirs.is_outdated_by(self) {
            self.held_for = self.held_for.max(theirs.held_for);
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Brake {
    pub(crate) settings: Option<BrakeSettings>,
    pub(crate) own: BrakedGroups,
    pub(crate) elsewhere: OtherBrakes,
}

impl Brake {
    /// Takes a census that was made `now`, and `elapsed` after the last.
    pub(crate) fn handle_census(&mut self, census: &Census, elapsed: Duration, now: SystemTime) {
        let Self { settings, own: BrakedGroups(own), elsewhere } = self;
        let BrakedGroups(elsewhere) = &elsewhere.current;
        let settings = settings.as_ref();
        let is_mass_failure = |quiet: usize, size: usize| {
            settings.is_some_and(|s| size >= s.min_clients && quiet as f64 >= s.share * size as f64)
        };
        let count_of = |name: &String| census.0.get(name).copied().unwrap_or_default();
        let may_go_on = |count: Count| is_mass_failure(count.quiet + count.unknown, count.size());
        own.retain(|name, group| !group.is_spent || may_go_on(count_of(name)));
        for (name, group) in own.iter_mut().filter(|(_, group)| !group.is_spent) {
            let (share, hold) = settings.map_or((0.0, Duration::ZERO), |s| (s.share, s.hold));
            let is_back = count_of(name).up as f64 >= group.size as f64 * (1.0 - share / 2.0);
            group.held_for += elapsed;
            if let Some(&theirs) = elsewhere.get(name) {
                group.take_time_of(theirs);
            }
            group.back_for = if is_back { group.back_for + elapsed } else { Duration::ZERO };
            group.is_spent = group.back_for >= STRAGGLING || group.held_for >= hold;
        }
        for (name, &count) in &census.0 {
            if is_mass_failure(count.quiet, count.size())
                && !own.contains_key(name)
                && own.len() < MAX_GROUPS
            {
                let new = Group { size: count.size(), quiet: count.quiet, ..Group::default() };
                own.insert(name.clone(), elsewhere.get(name).copied().unwrap_or(new));
            }
        }
        for group in own.values_mut() {
            group.counted = Some(now);
        }
    }

    /// Has each hold last for at least `time` more, unless it has had that already.
    pub(crate) fn prolong(&mut self, time: Duration) {
        let most_held = self.hold().saturating_sub(time);
        for group in self
            .own
            .0
            .values_mut()
            .filter(|group| !group.is_prolonged && group.held_for > most_held)
        {
            group.held_for = most_held;
            group.is_prolonged = true;
        }
    }

    /// For a monitor that has been behind the others. It comes to hold just the groups whose failure
    /// `goes_on`, also those that it did not see go quiet, and to know whose time is up.
    pub(crate) fn catch_up(&mut self, goes_on: impl Fn(&str) -> bool) {
        let mut others = self.elsewhere.all.clone();
        for groups in [&mut self.own, &mut others] {
            groups.0.retain(|name, group| group.is_spent || goes_on(name));
        }
        self.own.merge(others);
    }

    pub(crate) fn holds(&self, labels: &Labels) -> bool {
        let Some(settings) = &self.settings else { return false };
        let is_on = |groups: &BrakedGroups| {
            groups.0.get(group_of(labels, settings)).is_some_and(|group| !group.is_spent)
        };
        is_on(&self.own) || is_on(&self.elsewhere.current)
    }

    /// The groups that it holds, each with a line that says why.
    pub(crate) fn held(&self) -> BTreeMap<String, String> {
        let describe = |(name, Group { quiet, size, .. }): (&String, &Group)| {
            let summary = format!(
                "{quiet} of {size} clients went quiet together, so the brake holds their actions \
                 for up to {}",
                humantime::format_duration(self.hold())
            );
            (name.clone(), summary)
        };
        let elsewhere = self.elsewhere.current.on().filter(|_| self.settings.is_some());
        elsewhere.chain(self.own.on()).map(describe).collect()
    }

    /// Why it no longer holds a group.
    pub(crate) fn explain_release(&self, name: &str) -> &'static str {
        let groups =
            [&self.own, &self.elsewhere.current].into_iter().filter_map(|all| all.0.get(name));
        let is_over_time =
            |group: &Group| group.held_for >= self.hold() && group.back_for.is_zero();
        if groups.into_iter().any(is_over_time) {
            "the brake has let go: its time is up"
        } else {
            "the brake has let go: the clients are back"
        }
    }

    /// Whether it needs no census until some client is raised.
    pub(crate) fn is_idle(&self) -> bool {
        self.own.0.is_empty()
    }

    fn hold(&self) -> Duration {
        self.settings.as_ref().map(|settings| settings.hold).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    thread_local! {
        /// It moves on with each census of any brake's.
        static NOW: Cell<SystemTime> = const { Cell::new(SystemTime::UNIX_EPOCH) };
    }

    fn brake() -> Brake {
        let settings =
            BrakeSettings { share: 0.3, min_clients: 50, group_by: None, hold: 20 * SECOND };
        Brake { settings: Some(settings), ..Brake::default() }
    }

    /// The changes in so many seconds of one count, each with its second and the end of its summary.
    fn run(brake: &mut Brake, seconds: u32, up: usize, quiet: usize) -> Vec<(u32, &'static str)> {
        run_with(brake, seconds, Count { up, quiet, ..Count::default() })
    }

    fn run_with(brake: &mut Brake, seconds: u32, count: Count) -> Vec<(u32, &'static str)> {
        let census = Census([(String::new(), count)].into());
        let mut changes = Vec::new();
        for second in 0..seconds {
            let was_on = brake.holds(&Labels::default());
            NOW.set(NOW.get() + SECOND);
            brake.handle_census(&census, SECOND, NOW.get());
            match (was_on, brake.holds(&Labels::default())) {
                (false, true) => changes.push((second, "on")),
                (true, false) => {
                    changes.push((second, brake.explain_release("").split(": ").last().unwrap()));
                }
                _ => {}
            }
        }
        changes
    }

    #[test]
    fn a_small_share_or_a_small_group_is_no_mass_failure() {
        assert_eq!(run(&mut brake(), 5, 71, 29), []);
        assert_eq!(run(&mut brake(), 5, 0, 49), []);
    }

    #[test]
    fn it_lets_go_when_its_time_is_up_and_does_not_take_hold_again() {
        let mut brake = brake();
        assert_eq!(run(&mut brake, 1, 60, 40), [(0, "on")]);
        assert!(brake.held()[""].starts_with("40 of 100 clients"));
        assert_eq!(run(&mut brake, 60, 60, 40), [(19, "its time is up")]);
        assert_eq!(run(&mut brake, 1, 60, 0), []);
        assert_eq!(run(&mut brake, 1, 30, 30), [(0, "on")], "a second failure is a new one");
    }

    #[test]
    fn a_restart_puts_off_the_end_of_its_time_once() {
        let mut brake = brake();
        run(&mut brake, 19, 0, 100);
        brake.prolong(10 * SECOND);
        assert_eq!(run(&mut brake, 8, 0, 100), []);
        brake.prolong(10 * SECOND);
        assert_eq!(run(&mut brake, 8, 0, 100), [(1, "its time is up")]);
    }

    #[test]
    fn it_lets_go_early_when_the_group_is_back() {
        let mut brake = brake();
        run(&mut brake, 2, 0, 100);
        assert_eq!(run(&mut brake, 10, 95, 5), [(4, "the clients are back")]);
    }

    #[test]
    fn clients_in_a_grace_neither_put_it_on_nor_take_it_off() {
        let mut brake = brake();
        let restarted = Count { up: 0, quiet: 10, unknown: 90, ..Count::default() };
        assert_eq!(run_with(&mut brake, 5, restarted), []);
        run(&mut brake, 1, 0, 100);
        assert_eq!(run_with(&mut brake, 30, restarted), [(19, "its time is up")]);
        assert_eq!(run(&mut brake, 5, 0, 100), [], "it is still the same failure");
    }

    #[test]
    fn a_monitor_that_comes_late_holds_for_no_longer_than_the_first() {
        let (mut first, mut late) = (brake(), brake());
        run(&mut first, 16, 0, 100);
        late.elsewhere.current = first.own.clone();
        assert!(late.holds(&Labels::default()));
        run(&mut late, 1, 0, 100);
        late.elsewhere = OtherBrakes::default();
        assert_eq!(run(&mut late, 30, 0, 100), [(4, "its time is up")]);
    }

    #[test]
    fn a_new_monitor_carries_on_a_brake_whose_clients_it_never_saw_go_quiet() {
        let mut first = brake();
        run(&mut first, 11, 60, 40);
        for (goes_on, changes) in [(true, &[(9, "its time is up")][..]), (false, &[])] {
            let mut new = brake();
            new.elsewhere.all = first.own.clone();
            new.catch_up(|_| goes_on);
            new.elsewhere = OtherBrakes::default();
            assert_eq!(run(&mut new, 30, 60, 0), changes);
        }
    }

    #[test]
    fn a_monitor_that_went_away_in_one_failure_does_not_shorten_the_hold_for_the_next() {
        let (mut away, mut other) = (brake(), brake());
        run(&mut away, 18, 0, 100);
        run(&mut other, 10, 100, 0);
        run(&mut other, 3, 0, 100);

        away.elsewhere.all = other.own.clone();
        other.elsewhere.current = away.own.clone();
        away.catch_up(|_| true);
        for brake in [&mut other, &mut away] {
            assert_eq!(run(brake, 1, 0, 100), []);
            brake.elsewhere = OtherBrakes::default();
            assert_eq!(run(brake, 30, 0, 100), [(16, "its time is up")]);
        }
    }

    #[test]
    fn a_failure_whose_time_is_up_is_no_new_one_to_a_monitor_that_catches_up() {
        let (mut away, mut first) = (brake(), brake());
        run(&mut away, 5, 0, 100);
        run(&mut first, 25, 0, 100);
        away.elsewhere.all = first.own.clone();
        for brake in [&mut away, &mut first] {
            brake.catch_up(|_| false);
            assert_eq!(run(brake, 5, 0, 100), []);
            assert!(brake.held().is_empty());
        }
    }

    #[test]
    fn punctual_clients_whose_beats_were_due_speak_for_those_whose_beats_were_not() {
        let settings = brake().settings.unwrap();
        let quiet_of = |sampled, sampled_quiet| {
            let up = 1000 - sampled_quiet;
            let untested = 1000 - sampled;
            let mut count =
                Count { up, quiet: sampled_quiet, unknown: 0, sampled, sampled_quiet, untested };
            count.project(&settings);
            (count.quiet, count.size())
        };
        assert_eq!(quiet_of(200, 150), (750, 1000));
        assert_eq!(quiet_of(5, 5), (5, 1000), "a few that share a host are no sample");
    }
}
