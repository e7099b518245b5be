//! Figures and names as people read them.

use std::{
    collections::BTreeMap,
    env,
    time::{Duration, SystemTime},
};

use crate::api::Transition;

/// Whether to colour what goes to a stream, by the `NO_COLOR` convention.
pub(super) fn wants_colour(is_terminal: bool) -> bool {
    is_terminal && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// A duration to about three figures.
pub(super) fn duration(duration: Duration) -> String {
    let seconds = duration.as_secs_f64();
    let whole = duration.as_secs();
    match seconds {
        ..0.01 => format!("{:.1}ms", seconds * 1e3),
        ..0.9995 => format!("{:.0}ms", seconds * 1e3),
        ..60.0 => format!("{seconds:.1}s"),
        ..3600.0 => format!("{}m{:02}s", whole / 60, whole % 60),
        ..86_400.0 => format!("{}h{:02}m", whole / 3600, whole / 60 % 60),
        _ => format!("{}d{:02}h", whole / 86_400, whole / 3600 % 24),
    }
}

/// A duration from the API, or a dash for none.
pub(super) fn api_duration(sent: Option<prost_types::Duration>) -> String {
    sent.and_then(|sent| sent.try_into().ok()).map_or("-".to_owned(), duration)
}

/// A time from the API in RFC 3339, or none if it is missing or beyond what that can say.
pub(super) fn time(sent: Option<prost_types::Timestamp>) -> Option<String> {
    const YEAR_10000: i64 = 253_402_300_800;
    let time: SystemTime =
        sent.filter(|t| (0..YEAR_10000).contains(&t.seconds))?.try_into().ok()?;
    Some(humantime::format_rfc3339_millis(time).to_string())
}

pub(super) fn phi(phi: f64) -> String {
    match phi {
        ..1000.0 => format!("{phi:.2}"),
        ..1e6 => format!("{phi:.0}"),
        _ => format!("{phi:.1e}"),
    }
}

pub(super) fn percent(share: f64) -> String {
    format!("{:.1}%", share * 100.0)
}

pub(super) fn labels(labels: &BTreeMap<String, String>) -> String {
    labels.iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(",")
}

/// A transition on one line, not yet escaped.
pub(super) fn transition(transition: &Transition) -> String {
    let Transition { client_id, from_level, to_level, failure, .. } = transition;
    let time = time(transition.time).unwrap_or_default();
    let phi = phi(transition.phi);
    let line = format!("{time}  {client_id}  {from_level} -> {to_level}  phi {phi}");
    if failure.is_empty() { line } else { format!("{line}  {failure}") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_keep_about_three_figures() {
        let shown = [2, 250, 1250, 61_000, 3_720_000, 90_000_000].map(Duration::from_millis);
        assert_eq!(shown.map(duration), ["2.0ms", "250ms", "1.2s", "1m01s", "1h02m", "1d01h"]);
    }
}
