//! A pinned child process, and what it costs.

use std::{
    env,
    ffi::OsStr,
    fs::{self, File},
    net::{SocketAddr, TcpListener},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    sync::atomic::{AtomicU32, Ordering::Relaxed},
    time::{Duration, Instant},
};

use anyhow::{Context, bail, ensure};
use nix::{
    sys::signal::{Signal, kill},
    time::clock_getcpuclockid,
    unistd::Pid,
};

use crate::cores;

/// How long to wait for something that should take seconds.
pub const WAIT_LIMIT: Duration = Duration::from_secs(120);

/// A loopback address that nothing listens on, under the range that the load's connections fill.
pub fn free_address() -> SocketAddr {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    loop {
        let turn = std::process::id() * 97 + TAKEN.fetch_add(1, Relaxed);
        let address = SocketAddr::from(([127, 0, 0, 1], 12_000 + (turn % 20_000) as u16));
        if TcpListener::bind(address).is_ok() {
            return address;
        }
    }
}

/// What a process may use.
#[derive(Clone, Copy, Debug)]
pub struct ResourceLimits {
    pub cores: usize,
    /// `RLIMIT_DATA`, in bytes. It covers the heap and threads' stacks, touched or not.
    pub memory: Option<u64>,
}

impl Default for ResourceLimits {
    fn default() -> Self {
        Self { cores: 1, memory: None }
    }
}

impl ResourceLimits {
    /// A command that runs `program` within this, and with no settings from the environment.
    pub fn command(self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("taskset");
        command.env_clear().envs(env::var_os("PATH").map(|path| ("PATH", path)));
        command.args(["--cpu-list", &cores::first(self.cores)]);
        if let Some(bytes) = self.memory {
            command.args(["prlimit", &format!("--data={bytes}")]);
        }
        command.arg(program);
        command
    }
}

/// It is killed when this is dropped.
pub struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    /// Runs `command` in `folder`, where its log goes too.
    pub fn spawn(name: &str, command: &mut Command, folder: &Path) -> anyhow::Result<Self> {
        let log = folder.join("log");
        command.current_dir(folder).stdin(Stdio::null()).stdout(Stdio::null());
        let child = command.stderr(File::create(&log)?).spawn();
        let child = child.context("cannot run taskset: install util-linux")?;
        eprintln!("{name} is process {}", child.id());
        Ok(Self { child, log })
    }

    /// Waits until it is `ready`.
    pub async fn until(&mut self, ready: impl AsyncFn() -> bool) -> anyhow::Result<()> {
        let began = Instant::now();
        while !ready().await {
            self.check_running()?;
            ensure!(began.elapsed() < WAIT_LIMIT, "the server was not ready in {WAIT_LIMIT:?}");
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        Ok(())
    }

    pub fn check_running(&mut self) -> anyhow::Result<()> {
        let Some(status) = self.child.try_wait()? else { return Ok(()) };
        let log = fs::read_to_string(&self.log)?;
        bail!("the server ended with {status}: {}", log.lines().last().unwrap_or_default())
    }

    pub fn signal(&self, signal: Signal) -> nix::Result<()> {
        kill(self.pid(), signal)
    }

    /// Sends `signal` and waits for the end.
    pub fn end(&mut self, signal: Signal) -> anyhow::Result<()> {
        self.check_running()?;
        self.signal(signal)?;
        self.child.wait()?;
        Ok(())
    }

    /// The time that all its threads have run, in the kernel or not.
    pub fn cpu(&self) -> anyhow::Result<Duration> {
        Ok(clock_getcpuclockid(self.pid())?.now()?.into())
    }

    /// Its resident bytes. Socket buffers are the kernel's, and are not among them.
    pub fn resident(&self) -> anyhow::Result<f64> {
        self.memory("VmRSS:")
    }

    pub fn peak_resident(&self) -> anyhow::Result<f64> {
        self.memory("VmHWM:")
    }

    fn memory(&self, field: &str) -> anyhow::Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid()))?;
        let kib = status.lines().find_map(|line| line.strip_prefix(field)?.strip_suffix("kB"));
        Ok(kib.context("the server has ended")?.trim().parse::<f64>()? * 1024.0)
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id().cast_signed())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
