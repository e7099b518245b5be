//! A random config: as the oracle reads it, and as the file that the monitor reads.

use std::{fmt::Write, time::Duration};

/// The client that is expected, if any is, and how long it may take to start.
pub(super) const EXPECTED: usize = 0;
pub(super) const EXPECTED_WITHIN: Duration = Duration::from_secs(5);

pub(super) const GRACE: Duration = Duration::from_secs(6);
pub(super) const BRAKE_HOLD: Duration = Duration::from_secs(8);
pub(super) const DEPARTED_RETENTION: Duration = Duration::from_secs(10);
pub(super) const WRITE_OFF: Duration = Duration::from_secs(40);
pub(super) const TOMBSTONE_TTL: Duration = Duration::from_secs(80);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Trigger {
    Phi(u32),
    Seconds(u64),
}

/// Names keep one order in all ladders, as they do in a real config.
pub(super) type Ladder = &'static [(&'static str, Trigger)];

const LADDERS: [Ladder; 7] = {
    use Trigger::{Phi, Seconds};
    [
        &[("warning", Phi(5)), ("critical", Phi(8)), ("dead", Phi(12))],
        &[("warning", Phi(5)), ("critical", Phi(8))],
        &[("critical", Phi(8)), ("dead", Phi(12))],
        &[("dead", Phi(12))],
        &[("warning", Seconds(5)), ("critical", Seconds(9)), ("dead", Seconds(14))],
        &[("warning", Seconds(12)), ("dead", Seconds(30))],
        &[("late", Seconds(5)), ("down", Seconds(20))],
    ]
};

pub(super) fn rank_of(ladder: Ladder, level: &str) -> Option<usize> {
    ladder.iter().position(|(name, _)| *name == level).map(|index| index + 1)
}

/// A client's labels, each of which it has or has not.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Labels {
    /// `tier = "batch"`, which has a policy of its own.
    pub(super) is_batch: bool,
    /// `team = "red"`, which some actions and silences ask for.
    pub(super) is_red: bool,
}

impl Labels {
    pub(super) fn random() -> Self {
        Self { is_batch: fastrand::u8(..3) == 0, is_red: fastrand::bool() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Webhook,
    Alertmanager,
    Command,
}

/// Which receiver an action tells. There are two of each kind.
pub(super) type Address = (Kind, u8);

/// There is at most one of each kind, and it is named after that.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Action {
    pub(super) address: Address,
    pub(super) levels: Vec<&'static str>,
    pub(super) only_red: bool,
    pub(super) gives_up_soon: bool,
}

impl Action {
    pub(super) fn name(&self) -> String {
        format!("{:?}", self.address.0)
    }

    pub(super) fn wants(&self, level: &str, labels: Labels) -> bool {
        self.levels.contains(&level) && (labels.is_red || !self.only_red)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Settings {
    ladder: Ladder,
    batch_ladder: Ladder,
    pub(super) actions: Vec<Action>,
    has_brake: bool,
    pub(super) has_expected: bool,
    pub(super) retention: Duration,
    /// Set in a cluster.
    pub(super) observers: Option<usize>,
}

impl Settings {
    /// With that one ladder, and nothing else.
    pub(super) fn with_ladder(ladder: Ladder) -> Self {
        Self {
            ladder,
            batch_ladder: ladder,
            actions: Vec::new(),
            has_brake: false,
            has_expected: false,
            retention: Duration::from_secs(30),
            observers: None,
        }
    }

    pub(super) fn random() -> Self {
        let mut settings = Self {
            ladder: random_ladder(),
            batch_ladder: random_ladder(),
            actions: Vec::new(),
            has_brake: fastrand::bool(),
            has_expected: fastrand::bool(),
            retention: Duration::from_secs(if fastrand::bool() { 30 } else { 3600 }),
            observers: None,
        };
        for _ in 0..fastrand::u8(..4) {
            settings.put_action();
        }
        settings
    }

    /// Makes one change, as an operator would before a reload.
    pub(super) fn change(&mut self) {
        match fastrand::u8(..8) {
            0 | 1 => self.ladder = random_ladder(),
            2 => self.batch_ladder = random_ladder(),
            3 => self.has_brake = !self.has_brake,
            4 if !self.actions.is_empty() => {
                _ = self.actions.remove(fastrand::usize(..self.actions.len()))
            }
            _ => self.put_action(),
        }
        let known = self.levels();
        for action in &mut self.actions {
            action.levels.retain(|level| known.contains(level));
            if action.levels.is_empty() {
                action.levels.extend(self.ladder.last().map(|(name, _)| name));
            }
        }
    }

    pub(super) fn ladder_for(&self, labels: Labels) -> Ladder {
        if labels.is_batch { self.batch_ladder } else { self.ladder }
    }

    pub(super) fn to_toml(&self) -> String {
        let mut text = format!(
            "server.grace = '{GRACE:?}'\n\
             retention = {{ dead = '{:?}', departed = '{DEPARTED_RETENTION:?}' }}\n\
             brake = {{ enabled = {}, min_clients = 3, share = 0.6, hold = '{BRAKE_HOLD:?}' }}\n\
             level = {}\n\
             policy = [{{ name = 'batch', labels.tier = 'batch', level = {} }}]\n",
            self.retention,
            self.has_brake,
            levels_toml(self.ladder),
            levels_toml(self.batch_ladder),
        );
        if self.has_expected {
            writeln!(text, "expected = [{{ id = 'c{EXPECTED}', within = '{EXPECTED_WITHIN:?}' }}]")
                .unwrap();
        }
        for action in &self.actions {
            let target = match action.address {
                (Kind::Webhook, host) => format!("webhook.url = 'http://host-{host}/'"),
                (Kind::Alertmanager, host) => format!("alertmanager.urls = ['http://host-{host}']"),
                (Kind::Command, program) => format!("command.run = ['program-{program}']"),
            };
            let labels = if action.only_red { "{ team = 'red' }" } else { "{}" };
            let limit = if action.gives_up_soon { "5s" } else { "1h" };
            let (name, levels) = (action.name(), &action.levels);
            writeln!(
                text,
                "[[action]]\nname = '{name}'\nlevels = {levels:?}\nlabels = {labels}\n\
                 give_up_after = '{limit}'\n{target}"
            )
            .unwrap();
        }
        text
    }

    fn put_action(&mut self) {
        let kind =
            fastrand::choice([Kind::Webhook, Kind::Webhook, Kind::Alertmanager, Kind::Command])
                .unwrap();
        let mut levels = self.levels();
        fastrand::shuffle(&mut levels);
        levels.truncate(fastrand::usize(1..=3));
        self.actions.retain(|action| action.address.0 != kind);
        self.actions.push(Action {
            address: (kind, (fastrand::u8(..4) == 0).into()),
            levels,
            only_red: fastrand::u8(..4) == 0,
            gives_up_soon: fastrand::u8(..4) == 0,
        });
    }

    /// Those that an action may name.
    fn levels(&self) -> Vec<&'static str> {
        let mut names: Vec<_> =
            self.ladder.iter().chain(self.batch_ladder).map(|(name, _)| *name).collect();
        names.push("departed");
        names.sort_unstable();
        names.dedup();
        names
    }
}

fn random_ladder() -> Ladder {
    fastrand::choice(LADDERS).unwrap()
}

fn levels_toml(ladder: Ladder) -> String {
    let level = |&(name, trigger): &(&str, Trigger)| match trigger {
        Trigger::Phi(phi) => format!("{{ name = '{name}', phi = {phi} }}"),
        Trigger::Seconds(seconds) => format!("{{ name = '{name}', silence = '{seconds}s' }}"),
    };
    format!("[{}]", ladder.iter().map(level).collect::<Vec<_>>().join(", "))
}
