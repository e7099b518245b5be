//! The flags of `phiwatch beat`, and its life from first beat to goodbye.

use std::{
    ffi::OsString,
    io,
    os::unix::process::ExitStatusExt,
    process::{ExitCode, ExitStatus},
    sync::Arc,
    time::Duration,
};

use clap::builder::FalseyValueParser;
use nix::{
    libc::SIGCHLD,
    sys::signal::{SigSet, Signal},
};

use super::{
    check::CheckCommand,
    children::Children,
    program::{Cause, End, Program, exit_code},
    signals::{self, Signals},
};
use crate::{
    cli::{
        args::{LabelPairs, parse_duration, parse_labels},
        logging::LoggingArgs,
        remote::RemoteArgs,
    },
    client::{self, Builder, Credentials, Heartbeat},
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
    /// After a goodbye, have the client missed unless it beats again within this time
    #[arg(long, env = "PHIWATCH_BACK_WITHIN", value_name = "DURATION", value_parser = parse_duration)]
    back_within: Option<Duration>,
    /// Do not promise to beat on time, so that the monitor waits for several intervals
    #[arg(long, env = "PHIWATCH_NOT_PUNCTUAL", value_parser = FalseyValueParser::new())]
    not_punctual: bool,
    /// A program to run: a success or a planned stop says goodbye, and any other end is reported at once
    #[arg(last = true, value_name = "CMD")]
    command: Vec<OsString>,
    #[command(flatten)]
    remote: RemoteArgs,
    #[command(flatten)]
    logging: LoggingArgs,
}

pub(in crate::cli) fn run(args: Args) -> anyhow::Result<ExitCode> {
    let has_program = !args.command.is_empty();
    let credentials = Credentials { may_come_later: has_program, ..args.remote.credentials() };
    let mut builder = Heartbeat::builder(args.id).interval(args.interval).credentials(credentials);
    builder = args.remote.server.into_iter().fold(builder, Builder::server);
    for (key, value) in args.label.into_iter().flatten() {
        builder = builder.label(key, value);
    }
    builder = builder.monitors_at_once(args.monitors_at_once).punctual(!args.not_punctual);
    builder = args.back_within.into_iter().fold(builder, Builder::back_within);
    builder.validate()?;

    let signals =
        Signals::take(if has_program { SigSet::all() } else { Signal::SIGINT | Signal::SIGTERM })?;
    let logs = args.logging.start()?;
    let children = Arc::new(Children::new(signals.inherited_mask));
    let check =
        args.check.map(|line| Arc::new(CheckCommand::new(line, args.interval, children.clone())));
    let wrapper = Wrapper { signals, children, check, is_job: args.back_within.is_some() };
    let status =
        if has_program { wrapper.run(builder, &args.command)? } else { wrapper.beat(builder)? };

    drop((wrapper, logs));
    if let Some(signal) = status.signal() {
        signals::die_by(signal);
    }
    Ok(exit_code(status).into())
}

struct Wrapper {
    signals: Signals,
    children: Arc<Children>,
    check: Option<Arc<CheckCommand>>,
    /// Whether the program must succeed, so that even a planned stop is a failure.
    is_job: bool,
}

impl Wrapper {
    /// Beats until it is told to stop. That is a goodbye even if its check is failing, since a service
    /// is often stopped before its sidecar. But a service that has never come up has not left on purpose.
    fn beat(&self, mut builder: Builder) -> anyhow::Result<ExitStatus> {
        if let Some(check) = self.check.clone() {
            builder = builder.check_with_reason(move || check.run());
        }
        let heartbeat = builder.start()?;
        while self.signals.next()?.number == SIGCHLD {
            self.children.reap();
        }
        warn_if_unheard(match self.check.as_ref().and_then(|check| check.failure_to_start()) {
            Some(why) => {
                heartbeat.fail_blocking(&format!("it was stopped before it came up: {why}"))
            }
            None => heartbeat.goodbye_blocking(),
        });
        Ok(ExitStatus::default())
    }

    /// Beats for as long as `command` runs.
    fn run(&self, mut builder: Builder, command: &[OsString]) -> io::Result<ExitStatus> {
        let words: Vec<_> = command.iter().map(OsString::as_os_str).collect();
        let program = self.children.spawn(&words, None).map(Program::new);
        let check = self.check.clone();
        builder = match &program {
            Ok(program) => {
                let runs = program.runs();
                let both = move || {
                    runs().and_then(|()| check.as_ref().map_or(Ok(()), |check| check.run()))
                };
                builder.pid(program.pid()).check_with_reason(both)
            }
            // A program that has never run must not be heard to beat.
            Err(error) => {
                let description = End::of_failed_start(words[0], error).description;
                builder.check_with_reason(move || Err(description.clone()))
            }
        };
        let heartbeat = builder.start();
        if let Err(error) = &heartbeat {
            tracing::error!(%error, "the program runs with no heartbeats");
        }
        let failure = || self.check.as_ref().and_then(|check| check.failure());
        let End { status, cause, description } = match program {
            Ok(program) => program.wait(&self.signals, &self.children, failure)?,
            Err(error) => End::of_failed_start(words[0], &error),
        };
        if cause == Cause::Success || cause == Cause::PlannedStop && !self.is_job {
            warn_if_unheard(heartbeat.map_or(Ok(()), Heartbeat::goodbye_blocking));
        } else {
            tracing::warn!(why = description, "the program has failed");
            warn_if_unheard(heartbeat.map_or(Ok(()), |beats| beats.fail_blocking(&description)));
        }
        Ok(status)
    }
}

impl Drop for Wrapper {
    fn drop(&mut self) {
        if let Some(check) = &self.check {
            check.stop();
        }
    }
}

fn warn_if_unheard(last_word: Result<(), client::Error>) {
    if let Err(error) = last_word {
        tracing::warn!("{error}");
    }
}
