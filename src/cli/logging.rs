//! Logs, on standard error.

use std::io::{self, IsTerminal};

use anyhow::Context;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::EnvFilter;

use super::format::wants_colour;

/// Lines that may wait for a slow reader. Beyond that they are dropped, since a log must never
/// hold up a beat.
const QUEUED_LINES: usize = 16_384;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Logging")]
pub(super) struct LoggingArgs {
    /// How log lines are written
    #[arg(long, env = "PHIWATCH_LOG_FORMAT", default_value = "text", ignore_case = true)]
    log_format: LogFormat,
    /// The least that is logged: error, warn, info or debug, or a filter like phiwatch=debug
    #[arg(long, env = "PHIWATCH_LOG_LEVEL", default_value = "info", value_name = "LEVEL")]
    log_level: String,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

impl LoggingArgs {
    /// Starts logging. Dropping the guard flushes it.
    pub(super) fn start(&self) -> anyhow::Result<WorkerGuard> {
        let hint = || format!("--log-level {:?}: use error, warn, info or debug", self.log_level);
        if !self.log_level.contains('=') {
            // A filter would take a misspelt level for the name of a module, and log nothing.
            self.log_level.parse::<tracing::metadata::LevelFilter>().ok().with_context(hint)?;
        }
        // The gossip library reports each lost packet as an error. What comes of them is logged here.
        let filter =
            EnvFilter::try_new(format!("memberlist=off,{}", self.log_level)).with_context(hint)?;
        let (writer, guard) =
            NonBlockingBuilder::default().buffered_lines_limit(QUEUED_LINES).finish(io::stderr());
        let logs = tracing_subscriber::fmt()
            .with_env_filter(filter)
            .with_writer(writer)
            .with_target(false);
        match self.log_format {
            LogFormat::Text => logs.with_ansi(wants_colour(io::stderr().is_terminal())).init(),
            LogFormat::Json => logs.json().flatten_event(true).init(),
        }
        Ok(guard)
    }
}
