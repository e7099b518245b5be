//! `--deadlines`: a row for each beat, with how long after it each threshold would be reached.

use std::io::{self, BufWriter, IsTerminal, Write};

use super::progress::ProgressBar;
use crate::replay::{Rule, Setup, Trace};

/// Prints CSV, or with `json` an object on each line.
pub(super) fn print(trace: &Trace, rules: &[Rule], setup: &Setup, json: bool) -> io::Result<()> {
    let names = ["sequence", "arrival_us"].map(str::to_owned);
    let names: Vec<_> = names.into_iter().chain(rules.iter().copied().map(column)).collect();
    let mut columns: Vec<_> = rules.iter().map(|rule| rule.deadlines(trace, setup)).collect();
    // On a terminal the rows themselves show progress, and a bar would cut into them.
    let mut progress = (!io::stdout().is_terminal()).then(|| ProgressBar::new(trace.beats().len()));

    let mut out = BufWriter::new(io::stdout().lock());
    if !json {
        writeln!(out, "{}", names.join(","))?;
    }
    let mut values = Vec::new();
    for beat in trace.beats() {
        values.clear();
        values.extend([beat.sequence.into(), beat.arrival.as_micros()]);
        for deadlines in &mut columns {
            if let Some(deadline) = deadlines.next() {
                values.push(deadline.as_micros());
            }
        }
        for (index, (name, value)) in names.iter().zip(&values).enumerate() {
            match (json, index) {
                (true, 0) => write!(out, "{{\"{name}\":{value}")?,
                (true, _) => write!(out, ",\"{name}\":{value}")?,
                (false, 0) => write!(out, "{value}")?,
                (false, _) => write!(out, ",{value}")?,
            }
        }
        out.write_all(if json { b"}\n" } else { b"\n" })?;
        if let Some(progress) = &mut progress {
            progress.step();
        }
    }
    out.flush()
}

fn column(rule: Rule) -> String {
    match rule {
        Rule::Accrual(_, phi) | Rule::Akka(phi) => format!("phi_{phi}"),
        Rule::Timeout(timeout) => format!("timeout_{}us", timeout.as_micros()),
        Rule::Chen(margin) => format!("margin_{}us", margin.as_micros()),
        Rule::Bertier => "bertier".to_owned(),
        Rule::Confidence(floor) => format!("confidence_{floor}"),
    }
}
