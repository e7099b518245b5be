//! Reads the command line, runs a subcommand, and turns its failure into one line.

use std::{
    io::{self, Write},
    process::ExitCode,
    time::Duration,
};

use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;

use super::{
    beat, check_config, demo, forget, history, members, probe, record, relay, replay, serve,
    silence, status, test_action, watch,
};
use crate::text::printable;

/// How likely is it that a service has died? A health monitor built on phi accrual detectors.
#[derive(Debug, Parser)]
#[command(name = "phiwatch", version, after_help = "New here? Try `phiwatch demo`.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run the monitor
    Serve(serve::Args),
    /// Send heartbeats: alone, while a check passes, or while a program runs
    Beat(beat::Args),
    /// Take heartbeats for a host or a rack, and pass them on in batches
    Relay(relay::Args),
    /// Show all clients, most suspect first, or one in detail
    Status(status::Args),
    /// Show the current state, then each change of level as it happens
    Watch(watch::Args),
    /// Show past changes of level, oldest first
    History(history::Args),
    /// Show the monitors of a cluster
    Members(members::Args),
    /// Remove clients, and what was learnt of them
    Forget(forget::Args),
    /// Hold actions during maintenance
    #[command(subcommand)]
    Silence(silence::SilenceCommand),
    /// Send a sample through the actions of a config file
    TestAction(test_action::Args),
    /// Write a client's arrivals as a trace, for `replay`
    Record(record::Args),
    /// Run a monitor and five clients, and watch two of them die
    Demo(demo::Args),
    /// Check a config file, and show the levels that it gives
    CheckConfig(check_config::Args),
    /// Score detectors on a recorded trace, and find thresholds for it
    Replay(Box<replay::Args>),
    /// Succeed if a monitor is ready, for container health checks
    Probe(probe::Args),
    /// Print a completion script for a shell
    Completions { shell: Shell },
}

/// Runs the `phiwatch` command.
pub fn main() -> ExitCode {
    match run(Cli::parse().command) {
        Ok(code) => code,
        // Whoever was reading, such as `head`, has seen enough.
        Err(error) if is_broken_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {}", printable(&format!("{error:#}")));
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Serve(args) => block_on(serve::run(args))?,
        Command::Beat(args) => return beat::run(args),
        Command::Relay(args) => block_on(relay::run(args))?,
        Command::Probe(args) => probe::run(&args)?,
        Command::Status(args) => block_on(status::run(args))?,
        Command::Watch(args) => block_on(watch::run(args))?,
        Command::History(args) => block_on(history::run(args))?,
        Command::Members(args) => block_on(members::run(args))?,
        Command::Forget(args) => block_on(forget::run(args))?,
        Command::Silence(command) => block_on(silence::run(command))?,
        Command::TestAction(args) => block_on(test_action::run(args))?,
        Command::Record(args) => block_on(record::run(args))?,
        Command::Demo(args) => block_on(demo::run(args))?,
        Command::CheckConfig(args) => check_config::run(&args)?,
        Command::Replay(args) => replay::run(&args)?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "phiwatch", &mut script);
            io::stdout().write_all(&script)?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn block_on(command: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(command);
    runtime.shutdown_timeout(Duration::from_millis(500));
    outcome
}

fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|io| io.kind() == io::ErrorKind::BrokenPipe)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_flag_has_an_environment_twin() {
        let cli = Cli::command();
        cli.clone().debug_assert();
        let commands = cli.get_subcommands().flat_map(|one| one.get_subcommands().chain([one]));
        for flag in commands.flat_map(|command| command.get_arguments()) {
            let Some(long) = flag.get_long() else { continue };
            let twin = format!("PHIWATCH_{}", long.to_uppercase().replace('-', "_"));
            assert_eq!(flag.get_env().and_then(|env| env.to_str()), Some(&*twin));
        }
    }
}
