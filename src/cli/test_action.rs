//! `phiwatch test-action`

use std::{
    io::{self, Write},
    path::PathBuf,
    sync::Arc,
};

use anyhow::{bail, ensure};

use crate::{
    actions::Receiver,
    config::{Action, Config, Overrides},
    text::printable,
};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The action to try [default: all]
    name: Option<String>,
    /// The config file that has the actions
    #[arg(long, env = "PHIWATCH_CONFIG", value_name = "FILE")]
    config: PathBuf,
}

pub(super) async fn run(args: Args) -> anyhow::Result<()> {
    let all = Config::load(Some(&args.config), &Overrides::default())?.actions;
    ensure!(!all.is_empty(), "{} has no [[action]] to try: add one", args.config.display());
    let is_chosen = |action: &&Action| {
        let stem = action.name.rsplit_once('/').map(|(stem, _)| stem);
        args.name.as_deref().is_none_or(|name| name == action.name || Some(name) == stem)
    };
    if !all.iter().any(|action| is_chosen(&action)) {
        let names: Vec<_> = all.iter().map(|action| &*action.name).collect();
        bail!("no action has that name: use one of {}", names.join(", "));
    }

    let mut failed = 0;
    for action in all.iter().filter(is_chosen) {
        let outcome = match Receiver::new(Arc::new(action.clone())).send_sample().await {
            Ok(sent) => sent.to_owned(),
            Err(failure) => {
                failed += 1;
                format!("failed: {failure}")
            }
        };
        writeln!(io::stdout(), "{}", printable(&format!("{}: {outcome}", action.name)))?;
    }
    ensure!(failed == 0, "{failed} of the actions failed");
    Ok(())
}
