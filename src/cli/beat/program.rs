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
    unistd::Pid,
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
    /// Whether it has ended because it was asked to, while it was well.
    pub(super) is_planned: bool,
    /// How it has ended, for people to read.
    pub(super) description: String,
}

impl End {
    /// With the exit code that a shell gives.
    pub(super) fn of_failed_start(name: &OsStr, error: &io::Error) -> Self {
        let code = if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 };
        let description = format!("the program {name:?} cannot be run: {error}");
        Self { status: ExitStatus::from_raw(code << 8), is_planned: false, description }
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
            if let Some((number, came)) =
                self.suspension.take_if(|_| self.is_suspended.load(Relaxed))
                && came.elapsed() < SUSPENSION_LIMIT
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
        // it sent to its group.
        if sender == Some(Pid::this()) || sender == Some(self.child.pid) {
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
        if sender.is_some() || !is_for_group {
            signals::send(self.child.pid, number);
        }
    }

    fn end(self, status: ExitStatus) -> End {
        let is_by = |&signal: &i32| i32::from(exit_code(status)) == 128 + signal;
        let is_planned = |stop: &Stop| stop.failure.is_none() && stop.signals.iter().any(is_by);
        let is_planned = self.stop.as_ref().is_some_and(is_planned);
        let mut description = format!("the program {}", describe_end(status));
        if let Some(failure) = self.stop.and_then(|stop| stop.failure) {
            description = format!("{description} after {failure}");
        }
        End { status, is_planned, description }
    }
}

/// As a shell would give it.
pub(super) fn exit_code(status: ExitStatus) -> u8 {
    status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8
}
