//! The flags of `phiwatch beat`, and its life from first beat to goodbye.

use std::{ffi::OsString, process::ExitCode, sync::Arc, time::Duration};

use signal_hook::{
    consts::{SIGINT, SIGTERM},
    iterator::Signals,
};

use super::{check::CheckCommand, child::Child};
use crate::{
    cli::{
        args::{LabelPairs, parse_duration, parse_labels},
        logging::LoggingArgs,
        remote::RemoteArgs,
    },
    client::{Builder, Heartbeat},
};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// The client id to beat under; no other live process may use it
    id: String,
    /// The time between beats
    #[arg(long, env = "PHIWATCH_INTERVAL", default_value = "1s", value_parser = parse_duration)]
    interval: Duration,
    /// A label for filters and policies (repeatable)
    #[arg(long, env = "PHIWATCH_LABEL", value_name = "KEY=VALUE", value_parser = parse_labels)]
    label: Vec<LabelPairs>,
    /// Send every beat to this many of the servers, so that losing one costs no beat
    #[arg(long, env = "PHIWATCH_MONITORS_AT_ONCE", default_value = "1", value_name = "COUNT")]
    monitors_at_once: usize,
    /// A shell command to run before each beat, which is sent only if it exits with 0
    #[arg(long, env = "PHIWATCH_CHECK", value_name = "CMD")]
    check: Option<String>,
    /// A program to run: beats last while it lives, and only exit code 0 says goodbye
    #[arg(last = true, value_name = "CMD")]
    command: Vec<OsString>,
    #[command(flatten)]
    remote: RemoteArgs,
    #[command(flatten)]
    logging: LoggingArgs,
}

pub(in crate::cli) fn run(args: Args) -> anyhow::Result<ExitCode> {
    let mut builder =
        Heartbeat::builder(args.id).interval(args.interval).credentials(args.remote.credentials());
    builder = args.remote.server.into_iter().fold(builder, Builder::server);
    for (key, value) in args.label.into_iter().flatten() {
        builder = builder.label(key, value);
    }
    builder = builder.monitors_at_once(args.monitors_at_once);
    builder.validate()?;

    let _logs = args.logging.start()?;
    let check = args.check.map(|command| Arc::new(CheckCommand::new(command, args.interval)));
    if let Some(check) = check.clone() {
        builder = builder.check(move || check.passes());
    }
    let outcome = beat(builder, &args.command);
    if let Some(check) = check {
        check.stop();
    }
    outcome
}

fn beat(builder: Builder, command: &[OsString]) -> anyhow::Result<ExitCode> {
    let (heartbeat, code) = match command {
        [] => {
            let mut signals = Signals::new([SIGINT, SIGTERM])?;
            let heartbeat = builder.start()?;
            signals.forever().next();
            (heartbeat, 0)
        }
        [program, arguments @ ..] => {
            let child = Child::spawn(program, arguments)?;
            let heartbeat = builder.pid(child.id()).start()?;
            let code = child.wait()?;
            (heartbeat, code)
        }
    };
    if code != 0 {
        tracing::warn!(code, "the program failed, so there is no goodbye");
        // A program that fails at once must still be heard of, or nobody would miss it.
        heartbeat.wait_for_contact();
    } else if let Err(error) = heartbeat.goodbye_blocking() {
        tracing::warn!("{error}");
    }
    Ok(ExitCode::from(code))
}
