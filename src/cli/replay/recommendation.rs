//! The recommendation for a goal: a level to paste into the config file, or why there is none.

use std::{
    io::{self, Write},
    time::Duration,
};

use anyhow::anyhow;
use serde_json::json;

use super::{models::ModelChoice, replayer::Replayer, report};
use crate::{
    cli::{format::duration, json},
    detector::{Model, Phi},
    replay::{Goal, Recommendation, Rule, Score, Setup},
};

/// Prints the level, or fails with the reason. With `as_json`, either is printed.
pub(super) fn print(
    goal: Goal,
    model: Model,
    setup: &Setup,
    mut replayer: Replayer,
    as_json: bool,
) -> anyhow::Result<()> {
    let recommendation =
        goal.recommend(|phi, limit| replayer.score(Rule::Accrual(model, phi), setup, limit));
    drop(replayer);
    let (value, outcome) = match recommendation {
        Recommendation::Met(phi, score) => {
            let config = config(goal, model, setup, phi, &score);
            let result = report::result(Rule::Accrual(model, phi), &score);
            (json!({ "answer": "granted", "config": config, "result": result }), Ok(config))
        }
        Recommendation::TooShort(needed, score) => (
            json!({ "answer": "too_short", "needed_seconds": needed.as_secs_f64() }),
            Err(anyhow!(
                "the trace is too short to tell: it scores {}, and so low a rate takes at least {} \
                 to show: record for longer",
                duration(score.span),
                duration(needed),
            )),
        ),
        Recommendation::OutOfReach(score) => {
            (json!({ "answer": "out_of_reach" }), Err(out_of_reach(goal, &score)))
        }
    };
    if as_json {
        json::print(&value)?;
        return outcome.map(drop);
    }
    Ok(io::stdout().write_all(outcome?.as_bytes())?)
}

fn out_of_reach(goal: Goal, score: &Score) -> anyhow::Error {
    let remedy = match (goal.false_alarms, goal.detect_within) {
        (None, _) => {
            let wait = duration(score.detection);
            return anyhow!(
                "no level is that quick: even phi 1 takes {wait}: beat more often, or allow longer"
            );
        }
        (_, None) => "allow more false alarms",
        _ => "allow more false alarms, or a longer time to detect",
    };
    anyhow!("no level meets the goal: the most patient made {}: {remedy}", false_alarms(score))
}

fn config(goal: Goal, model: Model, setup: &Setup, phi: Phi, score: &Score) -> String {
    let time = |time: Duration| format!("\"{}\"", humantime::format_duration(time));
    let keys = |keys: &[(&str, Option<String>)]| -> String {
        keys.iter()
            .filter_map(|(key, value)| Some(format!("{key} = {}\n", value.as_ref()?)))
            .collect()
    };
    let name = ModelChoice::of(Rule::Accrual(model, phi)).text();
    let detector = keys(&[
        ("model", (model != Model::default()).then(|| format!("\"{name}\""))),
        ("window", setup.window.map(|window| window.to_string())),
        ("min_std_deviation", setup.min_std_deviation.map(time)),
        ("acceptable_pause", setup.acceptable_pause.map(time)),
    ]);
    let level = keys(&[("phi", Some(phi.to_string())), ("silence", goal.detect_within.map(time))]);
    format!(
        "# On the trace this level made {}.\n\
         # It would have detected a death in {} on average, and in {} at worst.\n\
         {}[[level]]\nname = \"critical\"\n{level}",
        false_alarms(score),
        duration(score.detection),
        duration(score.slowest_detection),
        if detector.is_empty() { detector } else { format!("[detector]\n{detector}\n") },
    )
}

fn false_alarms(score: &Score) -> String {
    let span = duration(score.span);
    let daily = report::count(score.per_day());
    match score.mistakes {
        0 => format!("no false alarm in {span}"),
        1 => format!("1 false alarm in {span} ({daily} a day)"),
        mistakes => format!("{mistakes} false alarms in {span} ({daily} a day)"),
    }
}
