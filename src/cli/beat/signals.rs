//! Reads this process's signals in place of handling them. So one that it was started to ignore, as
//! under `nohup`, is ignored by its children too.

use std::{io, process, sync::Arc};

use nix::{
    errno::Errno,
    libc,
    sys::{
        prctl,
        signal::{SigSet, SigmaskHow, Signal, killpg, raise},
        signalfd::{SfdFlags, SignalFd},
    },
    unistd::Pid,
};
use rustix_libc_wrappers::process::SignalExt;

pub(super) struct Signals {
    queue: SignalFd,
    /// The signals that were blocked before.
    pub(super) inherited_mask: SigSet,
}

#[derive(Clone, Copy)]
pub(super) struct Received {
    /// Real-time signals have no other name.
    pub(super) number: i32,
    /// `None` if it comes from the kernel, as a terminal's do.
    pub(super) sender: Option<Pid>,
}

impl Signals {
    /// Takes over the `wanted` signals and SIGCHLD. Call it before any thread is started.
    pub(super) fn take(mut wanted: SigSet) -> io::Result<Self> {
        wanted.add(Signal::SIGCHLD);
        let inherited_mask = wanted.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
        // If it were ignored, the kernel would discard each child's exit status.
        signal_hook::flag::register(libc::SIGCHLD, Arc::default())?;
        Ok(Self { queue: SignalFd::with_flags(&wanted, SfdFlags::SFD_CLOEXEC)?, inherited_mask })
    }

    /// Waits for one.
    pub(super) fn next(&self) -> io::Result<Received> {
        loop {
            match self.queue.read_signal() {
                Ok(Some(info)) => {
                    let is_sent = info.ssi_code <= libc::SI_USER;
                    let sender = is_sent.then(|| Pid::from_raw(info.ssi_pid as i32));
                    return Ok(Received { number: info.ssi_signo as i32, sender });
                }
                Ok(None) | Err(Errno::EINTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }
}

/// A process that has ended meanwhile needs none.
pub(super) fn send(pid: Pid, number: i32) {
    let pid = rustix::process::Pid::from_raw(pid.as_raw());
    if let Some((pid, signal)) = pid.zip(rustix::process::Signal::from_raw(number)) {
        let _ = rustix::process::kill_process(pid, signal);
    }
}

/// The same, for the process group that `leader` leads.
pub(super) fn send_to_group(leader: Pid, number: i32) {
    if let Ok(signal) = Signal::try_from(number) {
        let _ = killpg(leader, signal);
    }
}

/// Lets a signal that stops processes have its effect on this one, and returns once it is continued.
pub(super) fn suspend_by(number: i32) -> io::Result<()> {
    let signal = Signal::try_from(number)?;
    raise(signal)?;
    SigSet::from(signal).thread_unblock()?;
    Ok(SigSet::from(signal).thread_block()?)
}

/// Ends this process by a signal. It returns if that cannot be done, as in a container's first process.
pub(super) fn die_by(number: i32) {
    // The program has left any core dump that is of use.
    if process::id() != 1 && prctl::set_dumpable(false).is_ok() {
        let _ = signal_hook::low_level::emulate_default_handler(number);
        // That does not know the rarer signals.
        send(Pid::this(), number);
        let _ = SigSet::all().thread_unblock();
    }
}
