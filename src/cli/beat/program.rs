//! The program that `phiwatch beat` runs, as if nothing stood between it and its caller.

use std::{
    io,
    os::unix::process::ExitStatusExt,
    process::ExitStatus,
    time::{Duration, Instant},
};

use nix::{
    libc::{SIGCHLD, SIGCONT, SIGINT, SIGQUIT, SIGTERM, SIGTSTP, SIGTTIN, SIGTTOU, SIGWINCH},
    unistd::Pid,
};

use super::{
    children::{Child, Children, has_ended},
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
    /// The stop signals that it has had while it was well.
    planned_stops: Vec<i32>,
    /// Whether it was, when the first came. A check may well fail from then on.
    was_well: Option<bool>,
    /// The signal that is to suspend both processes, and when it came.
    suspension: Option<(i32, Instant)>,
    is_suspended: bool,
}

pub(super) struct End {
    pub(super) status: ExitStatus,
    /// Whether it has succeeded, or has ended because it was asked to.
    pub(super) has_departed: bool,
}

impl End {
    /// With the exit code that a shell gives.
    pub(super) fn of_failed_start(error: &io::Error) -> Self {
        let code = if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 };
        Self { status: ExitStatus::from_raw(code << 8), has_departed: false }
    }
}

impl Program {
    pub(super) fn new(child: Child) -> Self {
        Self {
            child,
            planned_stops: Vec::new(),
            was_well: None,
            suspension: None,
            is_suspended: false,
        }
    }

    /// Passes signals on until it ends. `is_well` says whether its check passes.
    pub(super) fn wait(
        mut self,
        signals: &Signals,
        children: &Children,
        is_well: impl Fn() -> bool,
    ) -> io::Result<End> {
        loop {
            match signals.next()? {
                Received { number: SIGCHLD, .. } => children.reap(),
                signal => self.handle_signal(signal, &is_well),
            }
            while let Ok(status) = self.child.changes.try_recv() {
                if has_ended(status) {
                    return Ok(End { status, has_departed: self.is_departure(status) });
                }
                self.is_suspended = status.stopped_signal().is_some();
            }
            // A shell sees only this process. It stays awake if the program alone was stopped, since
            // whoever did that would not continue it.
            if let Some((number, came)) = self.suspension.take_if(|_| self.is_suspended)
                && came.elapsed() < SUSPENSION_LIMIT
            {
                signals::suspend_by(number)?;
            }
        }
    }

    fn handle_signal(&mut self, signal: Received, is_well: impl Fn() -> bool) {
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
        if STOP_SIGNALS.contains(&number)
            && *self.was_well.get_or_insert_with(is_well)
            && !self.planned_stops.contains(&number)
        {
            self.planned_stops.push(number);
        }
        // A terminal sends these to the program as well, and a second Ctrl-C often means "skip the
        // clean shutdown".
        let is_for_group =
            matches!(number, SIGINT | SIGQUIT | SIGWINCH) || SUSPENDING.contains(&number);
        if sender.is_some() || !is_for_group {
            signals::send(self.child.pid, number);
        }
    }

    fn is_departure(&self, status: ExitStatus) -> bool {
        let is_by = |&signal: &i32| i32::from(exit_code(status)) == 128 + signal;
        status.success() || self.planned_stops.iter().any(is_by)
    }
}

/// As a shell would give it.
pub(super) fn exit_code(status: ExitStatus) -> u8 {
    status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8
}
