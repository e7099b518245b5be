//! The counters and histograms that the fleet moves as things happen.

use std::{sync::LazyLock, time::Duration};

use metrics::{Counter, Histogram, counter, describe_counter, describe_histogram, histogram};

use crate::monitor::{Change, ClientEvent, LevelName, Moment, Rules};

const TRANSITIONS: &str = "phiwatch_transitions_total";
const FORGOTTEN: &str = "phiwatch_clients_forgotten_total";
const STALLS: &str = "phiwatch_stalls_total";
const TRANSITION_LATENESS: &str = "phiwatch_transition_lateness_seconds";
const TIMER_LATENESS: &str = "phiwatch_timer_lateness_seconds";

/// Gives the metrics their help, and starts the counters at zero.
pub(crate) fn register_metrics() {
    describe_counter!(TRANSITIONS, "Changes of level, by the level entered.");
    describe_counter!(FORGOTTEN, "Clients removed from the table.");
    describe_counter!(STALLS, "Times that the monitor did not run for over 30 ms.");
    describe_histogram!(TRANSITION_LATENESS, "Time from a level's deadline until it was entered.");
    describe_histogram!(TIMER_LATENESS, "How much later than planned the monitor's timer woke.");
    counter!(FORGOTTEN).increment(0);
    counter!(STALLS).increment(0);
}

/// Starts the count of transitions at zero for each level of `rules`.
pub(crate) fn register_level_metrics(rules: &Rules) {
    for level in rules.level_names() {
        transitions_to(&level).increment(0);
    }
}

pub(super) fn count_event(event: &ClientEvent, now: Moment) {
    static LATENESS: LazyLock<Histogram> = LazyLock::new(|| histogram!(TRANSITION_LATENESS));
    match &event.change {
        Change::Forgotten { .. } => counter!(FORGOTTEN).increment(1),
        Change::Level(transition) => {
            transitions_to(&transition.to).increment(1);
            if matches!(transition.to, LevelName::Raised(_)) {
                LATENESS.record(now.since(event.due));
            }
        }
        _ => {}
    }
}

pub(super) fn count_stall() {
    counter!(STALLS).increment(1);
}

pub(super) fn record_tick(lateness: Duration) {
    static LATENESS: LazyLock<Histogram> = LazyLock::new(|| histogram!(TIMER_LATENESS));
    LATENESS.record(lateness);
}

fn transitions_to(level: &LevelName) -> Counter {
    counter!(TRANSITIONS, "level" => level.to_string())
}
