//! The shell command of `--check`.

use std::{
    io,
    os::unix::process::CommandExt,
    process::{Command, Stdio},
    sync::atomic::{AtomicBool, Ordering},
    thread,
    time::{Duration, Instant},
};

use nix::{
    sys::signal::{Signal, killpg},
    unistd::Pid,
};
use parking_lot::Mutex;

/// A check may take this long, or an interval if that is longer.
const MIN_TIMEOUT: Duration = Duration::from_secs(10);

const POLL_PERIOD: Duration = Duration::from_millis(2);

pub(super) struct CheckCommand {
    command: String,
    timeout: Duration,
    stopped: AtomicBool,
    /// Whether the last run passed. Locked for the length of a run.
    passing: Mutex<bool>,
}

impl CheckCommand {
    pub(super) fn new(command: String, interval: Duration) -> Self {
        let timeout = interval.max(MIN_TIMEOUT);
        Self { command, timeout, stopped: false.into(), passing: true.into() }
    }

    /// Runs the command, and logs when the answer changes.
    pub(super) fn passes(&self) -> bool {
        let mut passing = self.passing.lock();
        if self.is_stopped() {
            return false;
        }
        let outcome = self.run();
        match (&outcome, *passing) {
            (Ok(()), false) => tracing::info!("the check passes again"),
            (Err(why), true) if !self.is_stopped() => {
                tracing::warn!(%why, "the check fails, so beats are held back");
            }
            _ => {}
        }
        *passing = outcome.is_ok();
        *passing
    }

    /// Ends a run that is under way, so that it does not outlive this process.
    pub(super) fn stop(&self) {
        self.stopped.store(true, Ordering::SeqCst);
        drop(self.passing.lock());
    }

    fn is_stopped(&self) -> bool {
        self.stopped.load(Ordering::SeqCst)
    }

    fn run(&self) -> io::Result<()> {
        // A group of its own lets a timeout end all that the shell has started.
        let mut shell = Command::new("sh")
            .args(["-c", &self.command])
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .process_group(0)
            .spawn()?;
        let began = Instant::now();
        while began.elapsed() < self.timeout && !self.is_stopped() {
            match shell.try_wait()? {
                Some(status) if status.success() => return Ok(()),
                Some(status) => return Err(io::Error::other(status.to_string())),
                None => thread::sleep(POLL_PERIOD),
            }
        }
        killpg(Pid::from_raw(shell.id() as i32), Signal::SIGKILL)?;
        shell.wait()?;
        Err(io::Error::other(format!("it ran for over {:?}", self.timeout)))
    }
}
