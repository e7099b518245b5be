//! The flags of `phiwatch beat`, and its life from first beat to goodbye.

use std::{
    ffi::OsString,
    io,
    os::unix::process::ExitStatusExt,
    process::{ExitCode, ExitStatus},
    sync::Arc,
    time::Duration,
};

use nix::{
    libc::SIGCHLD,
    sys::signal::{SigSet, Signal},
};

use super::{
    check::CheckCommand,
    children::{Children, Placement},
    program::{End, Program, exit_code},
    signals::{self, Signals},
};
use crate::{
    cli::{
        args::{LabelPairs, parse_duration, parse_labels},
        logging::LoggingArgs,
        remote::RemoteArgs,
    },
    client::{Builder, Credentials, Heartbeat},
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
    /// A program to run: beats last while it lives, and a success or a planned stop says goodbye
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
    builder = builder.monitors_at_once(args.monitors_at_once);
    builder.validate()?;

    let signals =
        Signals::take(if has_program { SigSet::all() } else { Signal::SIGINT | Signal::SIGTERM })?;
    let logs = args.logging.start()?;
    let children = Arc::new(Children::new(signals.inherited_mask));
    let check =
        args.check.map(|line| Arc::new(CheckCommand::new(line, args.interval, children.clone())));
    if let Some(check) = check.clone() {
        builder = builder.check(move || check.passes());
    }
    let wrapper = Wrapper { signals, children, check };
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
}

impl Wrapper {
    /// Beats until it is told to stop.
    fn beat(&self, builder: Builder) -> anyhow::Result<ExitStatus> {
        let heartbeat = builder.start()?;
        while self.signals.next()?.number == SIGCHLD {
            self.children.reap();
        }
        say_goodbye(heartbeat);
        Ok(ExitStatus::default())
    }

    /// Beats for as long as `command` runs.
    fn run(&self, mut builder: Builder, command: &[OsString]) -> io::Result<ExitStatus> {
        let words: Vec<_> = command.iter().map(OsString::as_os_str).collect();
        let child = self.children.spawn(&words, Placement::Shared);
        if let Ok(child) = &child {
            builder = builder.pid(child.pid.as_raw() as u32);
        }
        let heartbeat = builder.start();
        if let Err(error) = &heartbeat {
            tracing::error!(%error, "the program runs with no heartbeats");
        }
        let is_well = || self.check.as_ref().is_none_or(|check| !check.is_failing());
        let End { status, has_departed } = match child {
            Ok(child) => Program::new(child).wait(&self.signals, &self.children, is_well)?,
            Err(error) => {
                tracing::error!(program = ?words[0], %error, "the program cannot be run");
                End::of_failed_start(&error)
            }
        };
        match heartbeat {
            Ok(heartbeat) if has_departed => say_goodbye(heartbeat),
            Ok(heartbeat) => {
                tracing::warn!(%status, "the program failed, so there is no goodbye");
                // A program that fails at once must still be heard of, or nobody would miss it.
                self.reap_during(|| heartbeat.wait_for_contact());
            }
            Err(_) => {}
        }
        Ok(status)
    }

    /// Lets a check that is under way end, while `work` waits for the beat that it holds back.
    fn reap_during(&self, work: impl FnOnce() + Send) {
        std::thread::scope(|scope| {
            let worker = scope.spawn(work);
            while !worker.is_finished() {
                self.children.reap();
                std::thread::sleep(Duration::from_millis(2));
            }
        });
    }
}

impl Drop for Wrapper {
    fn drop(&mut self) {
        if let Some(check) = &self.check {
            check.stop();
        }
    }
}

fn say_goodbye(heartbeat: Heartbeat) {
    if let Err(error) = heartbeat.goodbye_blocking() {
        tracing::warn!("{error}");
    }
}
