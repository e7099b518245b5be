//! Which models to replay, at which thresholds, and what they are called.

use std::time::Duration;

use clap::ValueEnum;

use crate::{
    cli::{args::parse_duration, format},
    detector::{Model, Phi},
    replay::Rule,
};

/// Those that a trace can confirm, and the default levels.
const PHIS: [f64; 7] = [1.0, 2.0, 3.0, 4.0, 5.0, 8.0, 12.0];

/// How long after a beat was due the other models give up, in intervals.
const MARGINS: [f64; 7] = [0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0];

/// The customary failure point.
const CONFIDENCE: f64 = 0.2;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub(super) enum ModelChoice {
    Calibrated,
    Normal,
    #[value(alias = "cassandra")]
    Exponential,
    Akka,
    Timeout,
    Chen,
    Bertier,
    Confidence,
    All,
}

impl ModelChoice {
    pub(super) fn of(rule: Rule) -> Self {
        match rule {
            Rule::Accrual(Model::Calibrated, _) => Self::Calibrated,
            Rule::Accrual(Model::Normal, _) => Self::Normal,
            Rule::Accrual(Model::Exponential, _) => Self::Exponential,
            Rule::Akka(_) => Self::Akka,
            Rule::Timeout(_) => Self::Timeout,
            Rule::Chen(_) => Self::Chen,
            Rule::Bertier => Self::Bertier,
            Rule::Confidence(_) => Self::Confidence,
        }
    }

    /// The model of this name that a server can run.
    pub(super) fn served(self) -> Option<Model> {
        match self {
            Self::Calibrated => Some(Model::Calibrated),
            Self::Normal => Some(Model::Normal),
            Self::Exponential => Some(Model::Exponential),
            Self::Akka
            | Self::Timeout
            | Self::Chen
            | Self::Bertier
            | Self::Confidence
            | Self::All => None,
        }
    }

    pub(super) fn text(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct ModelArgs {
    /// The models to run
    #[arg(
        long,
        env = "PHIWATCH_MODEL",
        value_delimiter = ',',
        ignore_case = true,
        default_value = "calibrated"
    )]
    model: Vec<ModelChoice>,
    /// Thresholds for calibrated, normal, exponential and akka [default: 1,2,3,4,5,8,12]
    #[arg(long, env = "PHIWATCH_PHI", value_delimiter = ',', value_parser = parse_phi)]
    phi: Vec<Phi>,
    /// Thresholds for timeout [default: 1.1 to 11 intervals]
    #[arg(
        long,
        env = "PHIWATCH_TIMEOUT",
        value_name = "TIME",
        value_delimiter = ',',
        value_parser = parse_duration
    )]
    timeout: Vec<Duration>,
    /// Thresholds for chen [default: 0.1 to 10 intervals]
    #[arg(
        long,
        env = "PHIWATCH_MARGIN",
        value_name = "TIME",
        value_delimiter = ',',
        value_parser = parse_duration
    )]
    margin: Vec<Duration>,
    /// Thresholds for confidence [default: 0.2]
    #[arg(
        long,
        env = "PHIWATCH_CONFIDENCE",
        value_name = "SCORE",
        value_delimiter = ',',
        value_parser = parse_score
    )]
    confidence: Vec<f64>,
}

impl ModelArgs {
    /// The models that were named, and those that were given thresholds of their own.
    pub(super) fn names(&self) -> Vec<ModelChoice> {
        let is_chosen = |name: &ModelChoice| match name {
            ModelChoice::All => false,
            ModelChoice::Timeout if !self.timeout.is_empty() => true,
            ModelChoice::Chen if !self.margin.is_empty() => true,
            ModelChoice::Confidence if !self.confidence.is_empty() => true,
            _ => self.model.contains(name) || self.model.contains(&ModelChoice::All),
        };
        ModelChoice::value_variants().iter().copied().filter(is_chosen).collect()
    }

    /// Whether phis were given, and none of `rules` took one.
    pub(super) fn has_unused_phis(&self, rules: &[Rule]) -> bool {
        !self.phi.is_empty() && rules.iter().all(|rule| rule.phi().is_none())
    }

    /// Each model at each of its thresholds, for a sender that beats at `interval`.
    pub(super) fn rules(&self, interval: Duration) -> Vec<Rule> {
        let phis = or(&self.phi, PHIS.map(Phi::saturating));
        let intervals = |count: f64| round(interval.mul_f64(count));
        let timeouts = or(&self.timeout, MARGINS.map(|margin| intervals(1.0 + margin)));
        let margins = or(&self.margin, MARGINS.map(intervals));
        let floors = or(&self.confidence, [CONFIDENCE]);
        let mut rules = Vec::new();
        for name in self.names() {
            match (name, name.served()) {
                (_, Some(model)) => rules.extend(phis.iter().map(|&phi| Rule::Accrual(model, phi))),
                (ModelChoice::Akka, _) => rules.extend(phis.iter().copied().map(Rule::Akka)),
                (ModelChoice::Timeout, _) => {
                    rules.extend(timeouts.iter().copied().map(Rule::Timeout))
                }
                (ModelChoice::Chen, _) => rules.extend(margins.iter().copied().map(Rule::Chen)),
                (ModelChoice::Bertier, _) => rules.push(Rule::Bertier),
                _ => rules.extend(floors.iter().copied().map(Rule::Confidence)),
            }
        }
        rules
    }
}

/// The threshold of `rule`, as people read it.
pub(super) fn threshold(rule: Rule) -> String {
    match rule {
        Rule::Accrual(_, phi) | Rule::Akka(phi) => format!("phi {phi}"),
        Rule::Timeout(timeout) => format::duration(timeout),
        Rule::Chen(margin) => format!("+{}", format::duration(margin)),
        Rule::Bertier => "-".to_owned(),
        Rule::Confidence(floor) => floor.to_string(),
    }
}

fn or<T: Clone, const N: usize>(given: &[T], default: [T; N]) -> Vec<T> {
    if given.is_empty() { default.into() } else { given.into() }
}

/// To two figures, as somebody would choose it.
fn round(time: Duration) -> Duration {
    let micros = u64::try_from(time.as_micros()).unwrap_or(u64::MAX).max(1);
    let unit = 10u64.pow(micros.ilog10().saturating_sub(1));
    Duration::from_micros((micros + unit / 2) / unit * unit)
}

fn parse_phi(text: &str) -> Result<Phi, &'static str> {
    let phi = text.trim().parse().ok().filter(|phi| (1e-3..=1e6).contains(phi));
    phi.map(Phi::saturating).ok_or("use a number from 0.001 to 1000000, such as 8")
}

fn parse_score(text: &str) -> Result<f64, &'static str> {
    let score = text.trim().parse().ok().filter(|score| (0.0..=1.0).contains(score));
    score.ok_or("use a number from 0 to 1")
}
