//! Reads the trace, and does with it what the flags ask.

use std::{
    fmt::Display,
    fs,
    io::{self, IsTerminal, Read, Write},
    path::Path,
};

use anyhow::{Context, anyhow, bail, ensure};

use super::{deadlines, flags::Args, plots::Plots, recommendation, replayer::Replayer, report};
use crate::{
    cli::json,
    replay::{Goal, TimeHints, Trace},
    text::decode,
};

/// Enough beats to fill half of the usual window.
const WARM_UP: usize = 500;

pub(in crate::cli) fn run(args: &Args) -> anyhow::Result<()> {
    let names = args.models.names();
    let setup = args.setup();
    let goal = args.goal();
    ensure!(
        [args.deadlines, args.plots.is_some(), goal.is_some()].iter().filter(|&&on| on).count() < 2,
        "--deadlines, --plots and a goal each take a run of their own: keep one"
    );
    ensure!(
        names.len() == 1 || !(args.deadlines || goal.is_some()),
        "--deadlines and goals take one model: name it with --model"
    );
    ensure!(
        !setup.is_punctual || setup.interval.is_some(),
        "--punctual needs the interval that the sender declares: give --interval"
    );

    let trace = read(&args.trace, args.hints())?;
    let gaps = trace.beats().len() - 1;
    let warm_up = args.warm_up.unwrap_or(WARM_UP.min(gaps / 10));
    ensure!(warm_up < gaps, "the warm-up leaves no beat to score: keep --warm-up under {gaps}");

    if let Some(goal) = goal {
        let Some(model) = names[0].served() else {
            bail!("a server cannot run {}: use calibrated, normal or exponential", names[0].text());
        };
        let replayer = Replayer::new(&trace, warm_up, Goal::trials());
        return recommendation::print(goal, model, &setup, replayer, args.output.json);
    }
    let rules = args.models.rules(setup.interval.unwrap_or_else(|| trace.period()));
    if args.models.has_unused_phis(&rules) {
        note("these models have no phi: their thresholds are --timeout, --margin and --confidence");
    }
    if args.deadlines {
        return Ok(deadlines::print(&trace, &rules, &setup, args.output.json)?);
    }

    let runs = rules.len() + args.plots.as_ref().map_or(0, |_| Plots::RUNS);
    let mut replayer = Replayer::new(&trace, warm_up, runs);
    let mut outcomes = Vec::new();
    for rule in rules {
        let score = replayer.score(rule, &setup, None);
        outcomes.push((rule, score));
    }
    if let Some(folder) = &args.plots {
        let title = args.trace.file_stem().filter(|stem| *stem != "-").unwrap_or("trace".as_ref());
        Plots::new(&title.to_string_lossy(), &outcomes, &setup, &mut replayer).write(folder)?;
    }
    drop(replayer);
    if args.output.json {
        json::print(&report::as_json(&trace, &outcomes))?;
    } else {
        write!(io::stdout(), "{}", report::as_text(&trace, &outcomes))?;
    }
    Ok(())
}

fn read(path: &Path, hints: TimeHints) -> anyhow::Result<Trace> {
    let (name, bytes) = if path == "-" {
        ("standard input".into(), read_stdin())
    } else {
        (path.to_string_lossy(), fs::read(path))
    };
    let bytes = bytes.with_context(|| format!("cannot read {name}"))?;
    ensure!(!bytes.starts_with(b"\x1f\x8b"), "{name} is compressed: pipe it through gunzip");
    let text = decode(&bytes).map_err(|error| anyhow!("{name}: line {}: {error}", error.line))?;
    drop(bytes);
    let trace = Trace::parse(&text, hints).with_context(|| name.to_string())?;
    for warning in &trace.warnings {
        note(warning);
    }
    Ok(trace)
}

fn read_stdin() -> io::Result<Vec<u8>> {
    if io::stdin().is_terminal() {
        note("reading a trace from the terminal until Ctrl-D");
    }
    let mut bytes = Vec::new();
    io::stdin().read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "note: {text}");
}
