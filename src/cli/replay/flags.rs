//! The flags of `phiwatch replay`.

use std::{path::PathBuf, time::Duration};

use clap::builder::{FalseyValueParser, RangedU64ValueParser};

use super::models::ModelArgs;
use crate::{
    cli::args::{OutputArgs, parse_duration},
    replay::{Goal, Rate, Setup, TimeHints, Unit},
};

#[derive(Debug, clap::Args)]
#[command(after_help = "Example: ping -D -c 2000 -i 0.2 HOST | phiwatch replay - --model all")]
pub(in crate::cli) struct Args {
    /// A `sequence,arrival_us` table, a column of timestamps, or the output of `ping -D`; `-` reads
    /// standard input
    pub(super) trace: PathBuf,
    /// The interval that the sender declares [default: none, so it is learnt]
    #[arg(long, env = "PHIWATCH_INTERVAL", value_parser = parse_period)]
    interval: Option<Duration>,
    /// Judge the sender as one that has promised to be punctual, as the SDK and `phiwatch beat` do
    #[arg(long, env = "PHIWATCH_PUNCTUAL", value_parser = FalseyValueParser::new())]
    punctual: bool,
    /// The unit of timestamps that name none: s, ms, us or ns
    #[arg(long, env = "PHIWATCH_TIME_UNIT", value_name = "UNIT", value_parser = parse_unit)]
    time_unit: Option<Unit>,
    /// How many beats to learn from before scoring [default: 500, or a tenth of a short trace]
    #[arg(long, env = "PHIWATCH_WARM_UP", value_name = "BEATS")]
    pub(super) warm_up: Option<usize>,
    #[command(flatten)]
    pub(super) output: OutputArgs,
    /// Print the deadlines that each beat sets, as CSV, instead of scores
    #[arg(long, env = "PHIWATCH_DEADLINES", value_parser = FalseyValueParser::new())]
    pub(super) deadlines: bool,
    /// Also write SVG plots into this folder
    #[arg(long, env = "PHIWATCH_PLOTS", value_name = "DIR")]
    pub(super) plots: Option<PathBuf>,

    #[command(flatten, next_help_heading = "Models")]
    pub(super) models: ModelArgs,
    /// How many gaps the models with a window remember [default: 1000]
    #[arg(
        long,
        env = "PHIWATCH_WINDOW",
        value_parser = RangedU64ValueParser::<usize>::new().range(2..=1_000_000)
    )]
    window: Option<usize>,
    /// The least deviation that normal and akka assume [default: 0s; akka: 100ms]
    #[arg(long, env = "PHIWATCH_MIN_STD_DEVIATION", value_name = "TIME", value_parser = parse_duration)]
    min_std_deviation: Option<Duration>,
    /// Time without a beat that the phi models do not count [default: 0s; akka: 3s]
    #[arg(long, env = "PHIWATCH_ACCEPTABLE_PAUSE", value_name = "TIME", value_parser = parse_duration)]
    acceptable_pause: Option<Duration>,
    /// Run normal and exponential with the server's guards, and not as published
    #[arg(long, env = "PHIWATCH_AS_SERVED", value_parser = FalseyValueParser::new())]
    as_served: bool,

    /// Print a level that is wrong at most this often, such as 1/day
    #[arg(
        long,
        env = "PHIWATCH_FALSE_ALARMS",
        value_name = "RATE",
        value_parser = parse_rate,
        help_heading = "Goals"
    )]
    false_alarms: Option<Rate>,
    /// Print a level that is entered within this time, such as 3s
    #[arg(
        long,
        env = "PHIWATCH_DETECT_WITHIN",
        value_name = "TIME",
        value_parser = parse_period,
        help_heading = "Goals"
    )]
    detect_within: Option<Duration>,
}

impl Args {
    pub(super) fn hints(&self) -> TimeHints {
        TimeHints { unit: self.time_unit, interval: self.interval }
    }

    pub(super) fn setup(&self) -> Setup {
        Setup {
            interval: self.interval,
            window: self.window,
            min_std_deviation: self.min_std_deviation,
            acceptable_pause: self.acceptable_pause,
            // The level that meets a goal is going to run in a server.
            as_served: self.as_served || self.goal().is_some(),
            is_punctual: self.punctual,
        }
    }

    pub(super) fn goal(&self) -> Option<Goal> {
        let Self { false_alarms, detect_within, .. } = *self;
        (false_alarms.is_some() || detect_within.is_some())
            .then_some(Goal { false_alarms, detect_within })
    }
}

fn parse_period(text: &str) -> Result<Duration, String> {
    let period = parse_duration(text)?;
    if period.as_micros() == 0 { Err("must be 1us or longer".to_owned()) } else { Ok(period) }
}

fn parse_unit(text: &str) -> Result<Unit, &'static str> {
    Unit::named(text.trim()).ok_or("use s, ms, us or ns")
}

/// Reads `1/day`, `2 per week` or `1/12h`.
fn parse_rate(text: &str) -> Result<Rate, &'static str> {
    let rate =
        text.split_once('/').or_else(|| text.split_once(" per ")).and_then(|(count, per)| {
            let period = [per.trim().to_owned(), format!("1{}", per.trim())]
                .iter()
                .find_map(|period| humantime::parse_duration(period).ok())?;
            Some(Rate { count: count.trim().parse().ok()?, period })
        });
    rate.filter(|rate| rate.count > 0.0 && rate.count.is_finite() && !rate.period.is_zero())
        .ok_or("write a number above 0 and a period, such as 1/day or 2/12h")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_is_a_count_and_a_period() {
        for (text, count, hours) in [("1/day", 1.0, 24), ("0.5 per 12h", 0.5, 12)] {
            assert_eq!(parse_rate(text), Ok(Rate { count, period: Duration::from_hours(hours) }));
        }
        for text in ["1", "0/day", "inf/day", "1/0s", "1/", "one/day"] {
            assert!(parse_rate(text).is_err(), "{text}");
        }
    }
}
