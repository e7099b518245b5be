//! `--plots`: the four experiments of Hayashibara, Défago, Yared and Katayama, on one trace.

use std::{fs, path::Path};

use anyhow::Context;

use super::{
    axis::Quantity::{self, MistakeRate, Seconds, Window},
    chart::{Chart, Series},
    models::ModelChoice,
    replayer::{Outcome, Replayer},
};
use crate::{
    detector::{Model, Phi},
    replay::{Rule, Score, Setup},
};

/// The windows and thresholds at which the normal model is tried.
const WINDOWS: [usize; 7] = [10, 30, 100, 300, 1000, 3000, 10_000];
const WINDOW_PHIS: [f64; 3] = [1.0, 3.0, 5.0];

/// Charts, each with the name of its file.
#[derive(Debug)]
pub(super) struct Plots([(&'static str, Chart); 4]);

impl Plots {
    /// How many more rules they score.
    pub(super) const RUNS: usize = WINDOWS.len() * WINDOW_PHIS.len();

    pub(super) fn new(
        title: &str,
        outcomes: &[Outcome],
        setup: &Setup,
        replayer: &mut Replayer,
    ) -> Self {
        let seconds = |score: &Score| score.detection.as_secs_f64();
        let mut rates =
            by_model(outcomes, |rule, score| Some((rule.phi()?.get(), score.per_beat())));
        if !rates.is_empty() {
            rates.push(promise(outcomes[0].1.beats));
        }
        let times = by_model(outcomes, |rule, score| Some((rule.phi()?.get(), seconds(score))));
        let trades = by_model(outcomes, |_, score| Some((seconds(score), score.per_beat())));
        let chart = |x, y, series| Chart { title: title.to_owned(), x, y, series };
        Self([
            ("mistake-rate.svg", chart(Quantity::Phi, MistakeRate, rates)),
            ("detection-time.svg", chart(Quantity::Phi, Seconds, times)),
            ("window.svg", chart(Window, MistakeRate, by_window(setup, replayer))),
            ("trade-off.svg", chart(Seconds, MistakeRate, trades)),
        ])
    }

    /// Leaves out a chart that has no line, as those against phi have if no model has one.
    pub(super) fn write(&self, folder: &Path) -> anyhow::Result<()> {
        fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
        for (name, chart) in self.0.iter().filter(|(_, chart)| !chart.series.is_empty()) {
            let path = folder.join(name);
            fs::write(&path, chart.to_string())
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        Ok(())
    }
}

/// A line for each model that has a `point` to show.
fn by_model(
    outcomes: &[Outcome],
    point: impl Fn(Rule, &Score) -> Option<(f64, f64)>,
) -> Vec<Series> {
    let models = outcomes.chunk_by(|a, b| ModelChoice::of(a.0) == ModelChoice::of(b.0));
    let lines = models.map(|outcomes| {
        let name = ModelChoice::of(outcomes[0].0);
        let mut points: Vec<_> = outcomes.iter().filter_map(|(rule, s)| point(*rule, s)).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        Series { name: name.text(), colour: Some(name as usize), points }
    });
    lines.filter(|line| !line.points.is_empty()).collect()
}

/// What phi promises, down to one mistake in all the `beats`.
fn promise(beats: usize) -> Series {
    let points = vec![(0.0, 1.0), ((beats as f64).log10(), (beats as f64).recip())];
    Series { name: "promise".to_owned(), colour: None, points }
}

fn by_window(setup: &Setup, replayer: &mut Replayer) -> Vec<Series> {
    let mut lines = Vec::new();
    // Each model keeps its colour in the other plots, so these lines stay off the default's.
    for (colour, phi) in (1..).zip(WINDOW_PHIS) {
        let rule = Rule::Accrual(Model::Normal, Phi::saturating(phi));
        let mut points = Vec::new();
        for window in WINDOWS {
            let setup = Setup { window: Some(window), ..*setup };
            let score = replayer.score(rule, &setup, None);
            points.push((window as f64, score.per_beat()));
        }
        lines.push(Series { name: format!("normal, phi {phi}"), colour: Some(colour), points });
    }
    lines
}
