//! The program that `phiwatch beat` runs, as if nothing stood between it and its caller.

use std::{
    ffi::OsStr,
    io,
    os::unix::process::ExitStatusExt,
    process::ExitStatus,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use nix::{
    libc::{SIGCHLD, SIGCONT, SIGINT, SIGQUIT, SIGTERM, SIGTSTP, SIGTTIN, SIGTTOU, SIGWINCH},
    unistd::{Pid, getpgid, getpgrp},
};

use super::{
    children::{Child, Children, describe_end, has_ended},
    signals::{self, Received, Signals},
};

/// The signals that ask a program to end.
const STOP_SIGNALS: [i32; 3] = [SIGTERM, SIGINT, SIGQUIT];

/// The signals by which a shell's job is suspended.
const SUSPENDING: [i32; 3] = [SIGTSTP, SIGTTIN, SIGTTOU];

/// How long a program may take to put the terminal in order before it suspends itself.
const SUSPENSION_LIMIT: Duration = Duration::from_secs(5);

pub(super) struct Program {
    child: Child,
    /// Set once it has been asked to stop.
    stop: Option<Stop>,
    /// The signal that is to suspend both processes, and when it came.
    suspension: Option<(i32, Instant)>,
    is_suspended: Arc<AtomicBool>,
}

struct Stop {
    signals: Vec<i32>,
    /// What its check found wrong when the first came. A check may well fail from then on.
    failure: Option<String>,
}

pub(super) struct End {
    pub(super) status: ExitStatus,
    pub(super) cause: Cause,
    /// How it has ended, for people to read.
    pub(super) description: String,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Cause {
    Success,
    /// It was asked to stop while it was well, and has ended by that signal.
    PlannedStop,
    Failure,
}

impl End {
    /// With the exit code that a shell gives.
    pub(super) fn of_failed_start(name: &OsStr, error: &io::Error) -> Self {
        let code = if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 };
        let description = format!("the program {name:?} cannot be run: {error}");
        Self { status: ExitStatus::from_raw(code << 8), cause: Cause::Failure, description }
    }
}

impl Program {
    pub(super) fn new(child: Child) -> Self {
        Self { child, stop: None, suspension: None, is_suspended: Arc::default() }
    }

    pub(super) fn pid(&self) -> u32 {
        self.child.pid.as_raw() as u32
    }

    /// A check that fails while it is suspended.
    pub(super) fn runs(&self) -> impl Fn() -> Result<(), String> + use<> {
        let is_suspended = self.is_suspended.clone();
        move || match is_suspended.load(Relaxed) {
            true => Err("the program is stopped by a signal".to_owned()),
            false => Ok(()),
        }
    }

    /// Passes signals on until it ends. `failure` says what its check finds wrong.
    pub(super) fn wait(
        mut self,
        signals: &Signals,
        children: &Children,
        failure: impl Fn() -> Option<String>,
    ) -> io::Result<End> {
        loop {
            match signals.next()? {
                Received { number: SIGCHLD, .. } => children.reap(),
                signal => self.handle_signal(signal, &failure),
            }
            while let Ok(status) = self.child.changes.try_recv() {
                if has_ended(status) {
                    return Ok(self.end(status));
                }
                self.is_suspended.store(status.stopped_signal().is_some(), Relaxed);
            }
            // A shell sees only this process. It stays awake if the program alone was stopped, since
            // whoever did that would not continue it.
            let suspension = self.suspension.take_if(|_| self.is_suspended.load(Relaxed));
            if let Some((number, _)) =
                suspension.filter(|(_, came)| came.elapsed() < SUSPENSION_LIMIT)
            {
                signals::suspend_by(number)?;
            }
        }
    }

    fn handle_signal(&mut self, signal: Received, failure: impl Fn() -> Option<String>) {
        let Received { number, sender } = signal;
        if SUSPENDING.contains(&number) {
            self.suspension = Some((number, Instant::now()));
        } else if number == SIGCONT {
            self.suspension = None;
        }
        // A write that fails sends this process a signal from itself, and the program has had any that
        // it sent to its group. But in a container, `kill 1` is how a program stops itself.
        let is_first = Pid::this().as_raw() == 1;
        if sender == Some(Pid::this()) || sender == Some(self.child.pid) && !is_first {
            return;
        }
        if STOP_SIGNALS.contains(&number) {
            let stop =
                self.stop.get_or_insert_with(|| Stop { signals: Vec::new(), failure: failure() });
            stop.signals.retain(|&known| known != number);
            stop.signals.push(number);
        }
        // A terminal sends these to the program as well, and a second Ctrl-C often means "skip the
        // clean shutdown".
        let is_for_group =
            matches!(number, SIGINT | SIGQUIT | SIGWINCH) || SUSPENDING.contains(&number);
        let is_from_terminal = sender.is_none() && is_for_group;
        if (is_from_terminal || number == SIGCONT) && self.has_left_job() {
            signals::send_to_group(self.child.pid, number);
        } else if !is_from_terminal {
            signals::send(self.child.pid, number);
        }
    }

    /// Whether it has made a process group of its own, as `timeout` does. Unwrapped it would have led
    /// the job already, and so would have stayed in it.
    fn has_left_job(&self) -> bool {
        getpgrp() == Pid::this() && getpgid(Some(self.child.pid)) == Ok(self.child.pid)
    }

    fn end(self, status: ExitStatus) -> End {
        let is_by = |&signal: &i32| i32::from(exit_code(status)) == 128 + signal;
        let cause = match &self.stop {
            Some(Stop { failure: Some(_), .. }) => Cause::Failure,
            _ if status.success() => Cause::Success,
            Some(stop) if stop.signals.iter().any(is_by) => Cause::PlannedStop,
            _ => Cause::Failure,
        };
        let mut description = format!("the program {}", describe_end(status));
        if let Some(failure) = self.stop.and_then(|stop| stop.failure) {
            description = format!("{description} after {failure}");
        }
        End { status, cause, description }
    }
}

/// As a shell would give it.
pub(super) fn exit_code(status: ExitStatus) -> u8 {
    status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8
}
