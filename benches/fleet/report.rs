//! Markdown tables, and the figures in them.

use std::{fmt::Display, time::Duration};

use hdrhistogram::Histogram;

/// Prints a row, of anything that can be displayed.
macro_rules! row {
    ($($cell:expr),+ $(,)?) => {
        println!("| {} |", [$($cell.to_string()),+].join(" | "))
    };
}
pub(crate) use row;

pub fn heading(title: &str, method: impl Display) {
    println!("## {title}\n\n{method}\n");
}

/// Prints the head of a table, then whatever `rows` prints.
pub fn table<T>(columns: &[&str], rows: impl FnOnce() -> T) -> T {
    println!("| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
    let outcome = rows();
    println!();
    outcome
}

/// Figures beside the most that each may be.
#[derive(Default)]
pub struct Targets(Vec<[String; 4]>);

impl Targets {
    pub fn at_most(&mut self, what: impl Display, value: f64, most: f64, unit: fn(f64) -> String) {
        let verdict = if value <= most { "met" } else { "**missed**" };
        self.0.push([what.to_string(), unit(value), unit(most), verdict.into()]);
    }

    pub fn print(self) {
        if !self.0.is_empty() {
            table(&["Target", "Measured", "At most", "Verdict"], || {
                for cells in &self.0 {
                    row!(cells.join(" | "));
                }
            });
        }
    }
}

/// A distribution of times, to three digits. Its figures are in seconds.
#[derive(Clone)]
pub struct Times(Histogram<u64>);

impl Default for Times {
    fn default() -> Self {
        Self(Histogram::new(3).expect("three digits are allowed"))
    }
}

impl Times {
    pub fn record(&mut self, time: Duration) {
        self.0.record(time.as_micros() as u64).expect("the histogram grows as needed");
    }

    pub fn add(&mut self, other: &Self) {
        self.0.add(&other.0).expect("the histogram grows as needed");
    }

    pub fn len(&self) -> u64 {
        self.0.len()
    }

    /// Not a number if there are no times, so that it meets no target.
    pub fn quantile(&self, share: f64) -> f64 {
        if self.0.is_empty() { f64::NAN } else { self.0.value_at_quantile(share) as f64 / 1e6 }
    }

    /// The median, the 99th percentile and the longest.
    pub fn spread(&self) -> String {
        [0.5, 0.99, 1.0].map(|share| time(self.quantile(share))).join(" / ")
    }
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}

pub fn time(seconds: f64) -> String {
    match seconds.abs() {
        ..1e-3 => format!("{:.2} us", seconds * 1e6),
        ..1.0 => format!("{:.2} ms", seconds * 1e3),
        _ => format!("{seconds:.2} s"),
    }
}

pub fn bytes(bytes: f64) -> String {
    match bytes / 1024.0 {
        kib @ ..1024.0 => format!("{kib:.2} KiB"),
        kib => format!("{:.1} MiB", kib / 1024.0),
    }
}

pub fn ratio(ratio: f64) -> String {
    format!("{ratio:.2}x")
}

pub fn whole(number: f64) -> String {
    format!("{number:.0}")
}

pub fn percent(share: f64) -> String {
    format!("{:.0}%", share * 100.0)
}
