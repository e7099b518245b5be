//! `phiwatch check-config`

use std::{
    io::{self, Write},
    path::PathBuf,
};

use serde_json::json;

use super::{args::OutputArgs, format, json, table::Table};
use crate::{
    config::{Config, Overrides},
    monitor::{Level, Rules},
    text::printable,
};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The config file to check
    file: PathBuf,
    #[command(flatten)]
    output: OutputArgs,
}

pub(super) fn run(args: &Args) -> anyhow::Result<()> {
    let config = Config::load(Some(&args.file), &Overrides::default())?;
    if let Err(exposed) = config.check_exposure() {
        writeln!(io::stderr(), "note: {exposed}")?;
    }
    let warnings = config.warnings();
    for warning in &warnings {
        writeln!(io::stderr(), "warning: {}", printable(warning))?;
    }
    let actions: Vec<_> = config.actions.iter().map(|action| &*action.name).collect();
    if args.output.json {
        json::print(
            &json!({ "policies": as_json(&config.rules), "actions": actions, "warnings": warnings }),
        )?;
    } else {
        write!(io::stdout(), "The file is valid.\n\n{}", as_table(&config.rules))?;
        if !actions.is_empty() {
            writeln!(io::stdout(), "\nActions: {}", printable(&actions.join(", ")))?;
        }
    }
    Ok(())
}

fn as_table(rules: &Rules) -> Table {
    let mut table = Table::new(&["POLICY", "LABELS", "MODEL", "LEVEL", "ENTERED", "LEFT"], &[]);
    for policy in rules.all_policies() {
        for level in policy.ladder.levels() {
            table.row(&[
                policy.name.clone(),
                policy.selector.to_string(),
                format!("{:?}", policy.detector.model).to_lowercase(),
                level.name.to_string(),
                entered(level),
                format!("after {} beats under phi {}", level.recover_beats, level.clear_phi),
            ]);
        }
    }
    table
}

fn entered(level: &Level) -> String {
    let triggers = [
        level.phi.map(|phi| format!("phi {phi}")),
        level.silence.map(|elapsed| format!("silence {}", format::duration(elapsed))),
        level.confidence.map(|floor| format!("confidence {floor}")),
    ];
    let triggers = triggers.into_iter().flatten().collect::<Vec<_>>().join(" or ");
    if level.hold.is_zero() {
        format!("at {triggers}")
    } else {
        format!("{} after {triggers}", format::duration(level.hold))
    }
}

fn as_json(rules: &Rules) -> serde_json::Value {
    let level = |level: &Level| {
        json!({
            "name": level.name.as_str(),
            "phi": level.phi.map(|phi| phi.get()),
            "silence_seconds": level.silence.map(|elapsed| elapsed.as_secs_f64()),
            "confidence": level.confidence,
            "hold_seconds": level.hold.as_secs_f64(),
            "recover_beats": level.recover_beats,
            "clear_phi": level.clear_phi.get(),
        })
    };
    let policies = rules.all_policies().map(|policy| {
        let levels: Vec<_> = policy.ladder.levels().iter().map(level).collect();
        json!({ "name": policy.name, "labels": policy.selector.to_map(), "levels": levels })
    });
    policies.collect()
}
