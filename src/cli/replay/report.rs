//! Scores as a table and as JSON.

use serde_json::{Value, json};

use super::{
    models::{ModelChoice, threshold},
    replayer::Outcome,
};
use crate::{
    cli::{format::duration, table::Table},
    replay::{Rule, Score, Trace},
};

const HEADER: [&str; 9] = [
    "MODEL",
    "THRESHOLD",
    "DETECTION",
    "SLOWEST",
    "MISTAKES",
    "PROMISED",
    "A DAY",
    "LASTING",
    "VS TIMEOUT",
];

/// There must be at least one of `outcomes`.
pub(super) fn as_text(trace: &Trace, outcomes: &[Outcome]) -> String {
    let mut table = Table::new(&HEADER, &[2, 3, 4, 5, 6, 7, 8]);
    for &(rule, score) in outcomes {
        let or_dash = |cell: Option<String>| cell.unwrap_or_else(|| "-".to_owned());
        table.row(&[
            ModelChoice::of(rule).text(),
            threshold(rule),
            duration(score.detection),
            duration(score.slowest_detection),
            score.mistakes.to_string(),
            or_dash(rule.phi().map(|phi| count(score.promised(phi)))),
            count(score.per_day()),
            or_dash(score.mistake_duration.map(duration)),
            or_dash(score.versus_timeout().map(|ratio| format!("{ratio:.2}"))),
        ]);
    }
    let scored = outcomes[0].1.beats;
    let loss = trace.loss().map_or("not numbered".to_owned(), |l| format!("{:.2}% lost", l * 1e2));
    let ignored = match trace.ignored {
        0 => String::new(),
        ignored => format!(", {ignored} more repeated or overtaken"),
    };
    format!(
        "{} beats in {}, sent every {}, {loss}{ignored}. The last {scored} are scored.\n\n{table}\n\
         DETECTION is the mean wait after a last beat. A mistake is a live beat that came later.\n\
         This trace is too short to confirm a phi above {:.1}.\n",
        trace.beats().len(),
        duration(trace.duration()),
        duration(trace.period()),
        highest_confirmable_phi(scored),
    )
}

pub(super) fn as_json(trace: &Trace, outcomes: &[Outcome]) -> Value {
    let scored = outcomes[0].1.beats;
    json!({
        "trace": {
            "beats": trace.beats().len(),
            "ignored_beats": trace.ignored,
            "scored_beats": scored,
            "duration_seconds": trace.duration().as_secs_f64(),
            "interval_seconds": trace.period().as_secs_f64(),
            "loss": trace.loss(),
            "highest_confirmable_phi": highest_confirmable_phi(scored),
        },
        "results": Value::from_iter(outcomes.iter().map(|(rule, score)| result(*rule, score))),
    })
}

pub(super) fn result(rule: Rule, score: &Score) -> Value {
    let promised = rule.phi().map(|phi| score.promised(phi));
    json!({
        "model": ModelChoice::of(rule).text(),
        "threshold": match rule {
            Rule::Accrual(_, phi) | Rule::Akka(phi) => Some(phi.get()),
            Rule::Timeout(time) | Rule::Chen(time) => Some(time.as_secs_f64()),
            Rule::Confidence(floor) => Some(floor),
            Rule::Bertier => None,
        },
        "detection_seconds": score.detection.as_secs_f64(),
        "slowest_detection_seconds": score.slowest_detection.as_secs_f64(),
        "mistakes": score.mistakes,
        "promised_mistakes": promised,
        "seen_over_promised": promised.map(|promised| score.mistakes as f64 / promised),
        "mistakes_per_beat": score.per_beat(),
        "mistakes_per_day": score.per_day(),
        "mistake_seconds": score.mistake_duration.map(|mean| mean.as_secs_f64()),
        "versus_timeout": score.versus_timeout(),
    })
}

/// A number of events to about three figures.
pub(super) fn count(count: f64) -> String {
    match count {
        0.0 => "0".to_owned(),
        ..0.01 => "<0.01".to_owned(),
        ..10.0 => format!("{count:.2}"),
        _ => format!("{count:.0}"),
    }
}

/// Above this a phi promises fewer than three mistakes, and seeing none would prove nothing.
fn highest_confirmable_phi(beats: usize) -> f64 {
    (beats as f64 / 3.0).log10().max(0.0)
}
