//! Starts processes, and reaps all that end: those, and the orphans that a container's first process
//! is left with.

use std::{
    collections::HashMap,
    ffi::{CString, OsStr},
    fs::File,
    io::{self, PipeWriter},
    os::{
        fd::AsRawFd,
        unix::{ffi::OsStrExt, process::ExitStatusExt},
    },
    process::ExitStatus,
    sync::mpsc,
};

use nix::{
    errno::Errno,
    spawn::{PosixSpawnAttr, PosixSpawnFileActions, PosixSpawnFlags, posix_spawnp},
    sys::signal::{SigSet, Signal},
    unistd::Pid,
};
use parking_lot::Mutex;
use rustix::process::{WaitOptions, wait};

pub(super) const SHELL: &str = "/bin/sh";

pub(super) struct Children {
    /// The signals that were blocked when this process began.
    mask: SigSet,
    watched: Mutex<HashMap<Pid, mpsc::Sender<ExitStatus>>>,
}

pub(super) struct Child {
    pub(super) pid: Pid,
    /// Each time that it stops or continues, and its end.
    pub(super) changes: mpsc::Receiver<ExitStatus>,
}

/// The input and the output of a child that runs apart, in a process group of its own, so that all it
/// starts can be killed.
pub(super) struct Apart {
    pub(super) input: File,
    pub(super) output: PipeWriter,
}

impl Children {
    pub(super) fn new(mask: SigSet) -> Self {
        Self { mask, watched: Mutex::default() }
    }

    /// Runs the first of `words`, as `execvp` would. Unless it is `apart`, it has this process's input,
    /// output and process group, and so its terminal.
    pub(super) fn spawn(&self, words: &[&OsStr], apart: Option<&Apart>) -> io::Result<Child> {
        // It must not be reaped before it is watched.
        let mut watched = self.watched.lock();
        let pid = match self.start(words, apart) {
            // A script with no #! line is for the shell.
            Err(Errno::ENOEXEC) => {
                let shell = [SHELL, "-c", r#"exec "$0" "$@""#].map(OsStr::new);
                self.start(&[&shell, words].concat(), apart)
            }
            outcome => outcome,
        }?;
        let (sender, changes) = mpsc::channel();
        watched.insert(pid, sender);
        Ok(Child { pid, changes })
    }

    /// Call it after each SIGCHLD.
    pub(super) fn reap(&self) {
        let mut watched = self.watched.lock();
        let options = WaitOptions::NOHANG | WaitOptions::UNTRACED | WaitOptions::CONTINUED;
        while let Ok(Some((pid, status))) = wait(options) {
            let pid = Pid::from_raw(pid.as_raw_pid());
            let status = ExitStatus::from_raw(status.as_raw());
            if let Some(watcher) = watched.get(&pid) {
                let _ = watcher.send(status);
            }
            if has_ended(status) {
                watched.remove(&pid);
            }
        }
    }

    /// Unlike the standard library's, this can give a child other blocked signals than its parent's.
    fn start(&self, words: &[&OsStr], apart: Option<&Apart>) -> nix::Result<Pid> {
        let mut attributes = PosixSpawnAttr::init()?;
        let mut files = PosixSpawnFileActions::init()?;
        let mut flags =
            PosixSpawnFlags::POSIX_SPAWN_SETSIGMASK | PosixSpawnFlags::POSIX_SPAWN_SETSIGDEF;
        attributes.set_sigmask(&self.mask)?;
        // Rust's runtime has made this process ignore it.
        attributes.set_sigdefault(&Signal::SIGPIPE.into())?;
        if let Some(Apart { input, output }) = apart {
            flags |= PosixSpawnFlags::POSIX_SPAWN_SETPGROUP;
            files.add_dup2(input.as_raw_fd(), 0)?;
            files.add_dup2(output.as_raw_fd(), 1)?;
            files.add_dup2(output.as_raw_fd(), 2)?;
        }
        attributes.set_flags(flags)?;

        let words = c_strings(words.iter().map(|word| word.as_bytes().to_vec()))?;
        let variables = std::env::vars_os();
        let variables = c_strings(
            variables.map(|(key, value)| [key.as_bytes(), value.as_bytes()].join(&b'=')),
        )?;
        posix_spawnp(words.first().ok_or(Errno::ENOENT)?, &files, &attributes, &words, &variables)
    }
}

pub(super) fn has_ended(status: ExitStatus) -> bool {
    status.code().is_some() || status.signal().is_some()
}

/// How a process has ended, to follow its name.
pub(super) fn describe_end(status: ExitStatus) -> String {
    match (status.code(), status.signal().unwrap_or_default()) {
        (Some(code), _) => format!("exited with code {code}"),
        (None, number) => match Signal::try_from(number) {
            Ok(name) => format!("was killed by signal {number} ({name})"),
            Err(_) => format!("was killed by signal {number}"),
        },
    }
}

fn c_strings(all: impl Iterator<Item = Vec<u8>>) -> nix::Result<Vec<CString>> {
    all.map(|bytes| CString::new(bytes).map_err(|_| Errno::EINVAL)).collect()
}
