//! The shell command of `--check`.

use std::{
    ffi::OsStr,
    io,
    sync::Arc,
    time::{Duration, Instant},
};

use nix::{
    sys::signal::{Signal, killpg},
    unistd::Pid,
};
use parking_lot::Mutex;

use super::children::{Child, Children, Placement, SHELL, has_ended};

/// A check may take this long, or an interval if that is longer.
const MIN_TIMEOUT: Duration = Duration::from_secs(10);

/// A run hangs once it has taken this many times as long as an interval, and as the run before it.
const HANGING: u32 = 3;

pub(super) struct CheckCommand {
    command: String,
    interval: Duration,
    children: Arc<Children>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The process group of the run that is under way, and when it began.
    running: Option<(Pid, Instant)>,
    last_run_time: Duration,
    has_failed: bool,
    is_stopped: bool,
}

impl CheckCommand {
    pub(super) fn new(command: String, interval: Duration, children: Arc<Children>) -> Self {
        Self { command, interval, children, state: Mutex::default() }
    }

    /// Runs the command, and logs when the answer changes.
    pub(super) fn passes(&self) -> bool {
        let outcome = self.start().and_then(|shell| self.wait(&shell));
        let mut state = self.state.lock();
        match (&outcome, state.has_failed) {
            (Ok(()), true) => tracing::info!("the check passes again"),
            (Err(why), false) if !state.is_stopped => {
                tracing::warn!(%why, "the check fails, so beats are held back");
            }
            _ => {}
        }
        state.last_run_time =
            state.running.take().map_or(Duration::ZERO, |(_, began)| began.elapsed());
        state.has_failed = outcome.is_err();
        outcome.is_ok()
    }

    /// Whether its last run has failed, or the present one hangs.
    pub(super) fn is_failing(&self) -> bool {
        let state = self.state.lock();
        let limit = HANGING * self.interval.max(state.last_run_time);
        state.has_failed || state.running.is_some_and(|(_, began)| began.elapsed() > limit)
    }

    /// Ends a run that is under way, so that it does not outlive this process, and starts no more.
    pub(super) fn stop(&self) {
        let mut state = self.state.lock();
        state.is_stopped = true;
        if let Some((group, _)) = state.running {
            let _ = killpg(group, Signal::SIGKILL);
        }
    }

    fn start(&self) -> io::Result<Child> {
        let mut state = self.state.lock();
        if state.is_stopped {
            return Err(io::ErrorKind::Interrupted.into());
        }
        let words = [SHELL, "-c", &self.command].map(OsStr::new);
        let shell = self.children.spawn(&words, Placement::Apart)?;
        state.running = Some((shell.pid, Instant::now()));
        Ok(shell)
    }

    fn wait(&self, shell: &Child) -> io::Result<()> {
        let timeout = self.interval.max(MIN_TIMEOUT);
        let began = Instant::now();
        while let Ok(status) = shell.changes.recv_timeout(timeout.saturating_sub(began.elapsed())) {
            if status.success() {
                return Ok(());
            } else if has_ended(status) {
                return Err(io::Error::other(status.to_string()));
            }
        }
        killpg(shell.pid, Signal::SIGKILL)?;
        Err(io::Error::other(format!("it ran for over {timeout:?}")))
    }
}
