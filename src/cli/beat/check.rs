//! The shell command of `--check`.

use std::{
    ffi::OsStr,
    fs::File,
    io,
    sync::Arc,
    time::{Duration, Instant},
};

use nix::{
    sys::signal::{Signal, killpg},
    unistd::Pid,
};
use parking_lot::Mutex;

use super::{
    children::{Apart, Child, Children, SHELL, describe_end, has_ended},
    last_output::LastOutput,
};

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
    /// Why the last run failed, if it did.
    failure: Option<String>,
    has_passed: bool,
    is_stopped: bool,
}

impl CheckCommand {
    pub(super) fn new(command: String, interval: Duration, children: Arc<Children>) -> Self {
        Self { command, interval, children, state: Mutex::default() }
    }

    /// Runs the command, and logs when the answer changes. An error says why it has failed.
    pub(super) fn run(&self) -> Result<(), String> {
        let outcome = match self.start() {
            Ok((shell, output)) => self.wait(&shell).map_err(|end| match output.finish() {
                output if output.is_empty() => format!("the check {end}"),
                output => format!("the check {end}: {output}"),
            }),
            Err(error) => Err(format!("the check cannot be run: {error}")),
        };
        let mut state = self.state.lock();
        match (&outcome, &state.failure) {
            (Ok(()), Some(_)) => tracing::info!("the check passes again"),
            (Err(why), None) if !state.is_stopped => {
                tracing::warn!(why, "the check fails, so beats are held back");
            }
            _ => {}
        }
        state.last_run_time =
            state.running.take().map_or(Duration::ZERO, |(_, began)| began.elapsed());
        state.failure = outcome.clone().err();
        state.has_passed |= outcome.is_ok();
        outcome
    }

    /// What is wrong, if its last run has failed or the present one hangs.
    pub(super) fn failure(&self) -> Option<String> {
        let state = self.state.lock();
        let limit = HANGING * self.interval.max(state.last_run_time);
        let hangs = state.running.is_some_and(|(_, began)| began.elapsed() > limit);
        state.failure.clone().or_else(|| hangs.then(|| "the check hangs".to_owned()))
    }

    /// Like [`Self::failure`], if no run has ever passed.
    pub(super) fn failure_to_start(&self) -> Option<String> {
        self.failure().filter(|_| !self.state.lock().has_passed)
    }

    /// Ends a run that is under way, so that it does not outlive this process, and starts no more.
    pub(super) fn stop(&self) {
        let mut state = self.state.lock();
        state.is_stopped = true;
        if let Some((group, _)) = state.running {
            let _ = killpg(group, Signal::SIGKILL);
        }
    }

    fn start(&self) -> io::Result<(Child, LastOutput)> {
        let mut state = self.state.lock();
        if state.is_stopped {
            return Err(io::ErrorKind::Interrupted.into());
        }
        let words = [SHELL, "-c", &self.command].map(OsStr::new);
        let (last_output, output) = LastOutput::capture()?;
        let apart = Apart { input: File::open("/dev/null")?, output };
        let shell = self.children.spawn(&words, Some(&apart))?;
        state.running = Some((shell.pid, Instant::now()));
        Ok((shell, last_output))
    }

    /// An error says how it has ended.
    fn wait(&self, shell: &Child) -> Result<(), String> {
        let timeout = self.interval.max(MIN_TIMEOUT);
        let began = Instant::now();
        while let Ok(status) = shell.changes.recv_timeout(timeout.saturating_sub(began.elapsed())) {
            if status.success() {
                return Ok(());
            } else if has_ended(status) {
                return Err(describe_end(status));
            }
        }
        let _ = killpg(shell.pid, Signal::SIGKILL);
        Err(format!("ran for over {timeout:?}"))
    }
}
