//! Runs of the binary, which end with the test that started them.

use std::{
    io::{BufRead, BufReader, Read},
    process::{Child, Command, ExitStatus, Stdio},
    sync::{Arc, Mutex},
    thread::{self, JoinHandle},
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};

use super::wait::{find, until};

/// The binary with `args`, and none of the caller's settings.
pub fn phiwatch(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_phiwatch"));
    command.args(args).env_clear().env("PATH", std::env::var_os("PATH").unwrap());
    command
}

pub struct Process {
    child: Child,
    stdout: Capture,
    stderr: Capture,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let stdout = Capture::new(child.stdout.take().unwrap());
        let stderr = Capture::new(child.stderr.take().unwrap());
        Self { child, stdout, stderr }
    }

    /// The output of a run that must succeed.
    pub async fn succeeds(command: &mut Command) -> String {
        let mut process = Self::spawn(command);
        assert_eq!(process.exit_code().await, Some(0), "{}", process.stderr());
        process.stdout()
    }

    /// The message of a run that must fail with one line.
    pub async fn fails(command: &mut Command) -> String {
        let mut process = Self::spawn(command);
        assert_eq!(process.exit_code().await, Some(1), "{}", process.stderr());
        assert_eq!(process.stderr().lines().count(), 1, "{}", process.stderr());
        process.stderr()
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid() as i32), signal).unwrap();
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    /// `None` if a signal ended it.
    pub async fn exit_code(&mut self) -> Option<i32> {
        self.exit_status().await.code()
    }

    /// Waits for the end of the process and of its output.
    pub async fn exit_status(&mut self) -> ExitStatus {
        let status = find("the process to end", async || self.child.try_wait().unwrap()).await;
        let readers = [&self.stdout.reader, &self.stderr.reader];
        until("the output to end", async || readers.iter().all(|r| r.is_finished())).await;
        status
    }

    pub fn stdout(&self) -> String {
        self.stdout.text.lock().unwrap().clone()
    }

    pub fn stderr(&self) -> String {
        self.stderr.text.lock().unwrap().clone()
    }

    /// Waits for a line of either output that holds `text`.
    pub async fn says(&self, text: &str) -> String {
        let line = async || {
            let output = self.stdout() + &self.stderr();
            output.lines().find(|line| line.contains(text)).map(str::to_owned)
        };
        find(&format!("a line with {text:?}"), line).await
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if thread::panicking() {
            let stderr = self.stderr();
            let last: Vec<&str> = stderr.lines().rev().take(12).collect();
            for line in last.iter().rev() {
                eprintln!("[{}] {line}", self.pid());
            }
        }
    }
}

struct Capture {
    text: Arc<Mutex<String>>,
    reader: JoinHandle<()>,
}

impl Capture {
    fn new(pipe: impl Read + Send + 'static) -> Self {
        let text = Arc::new(Mutex::new(String::new()));
        let sink = text.clone();
        let reader = thread::spawn(move || {
            for line in BufReader::new(pipe).lines().map_while(Result::ok) {
                sink.lock().unwrap().extend([&line, "\n"]);
            }
        });
        Self { text, reader }
    }
}
