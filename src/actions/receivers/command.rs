//! Runs a program for a notice. No shell is involved, and nothing from a client is an argument.

use std::{path::Path, process::Stdio};

use nix::{
    sys::signal::{Signal, killpg},
    unistd::Pid,
};
use serde_json::Value;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    process::{Child, Command},
};

use super::failure::Failure;
use crate::{actions::notice::Notice, text::label_names};

/// How much of what a failed program wrote to standard error is passed on.
const MAX_ERROR_OUTPUT_BYTES: u64 = 500;

/// If this future is dropped, the program and all that it has started are killed.
pub(super) async fn run(words: &[String], folder: &Path, notice: &Notice) -> Result<(), Failure> {
    let json = notice.to_json();
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]).current_dir(folder).envs(environment(&json)).process_group(0);
    let child = command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped()).spawn();
    let mut group = ProcessGroup(
        child.map_err(|error| Failure::new(format!("cannot run {:?}: {error}", words[0])))?,
    );

    let stdin = group.0.stdin.take();
    let stderr = group.0.stderr.take();
    let mut error_output = Vec::new();
    // A program may ignore its input, or leave a child holding its pipes: only its exit counts.
    let feed = async { stdin?.write_all(format!("{json}\n").as_bytes()).await.ok() };
    let listen = async {
        let mut stderr = stderr?;
        (&mut stderr).take(MAX_ERROR_OUTPUT_BYTES).read_to_end(&mut error_output).await.ok()?;
        tokio::io::copy(&mut stderr, &mut tokio::io::sink()).await.ok()
    };
    let pipes = async {
        tokio::join!(feed, listen);
        std::future::pending().await
    };
    let status = tokio::select! {
        biased;
        status = pipes => status,
        status = group.0.wait() => status,
    };
    match status.map_err(Failure::new)? {
        status if status.success() => Ok(()),
        status => {
            let error_output = String::from_utf8_lossy(&error_output);
            Err(Failure::new(format!("{:?} ended with {status} {}", words[0], error_output.trim())))
        }
    }
}

/// `PHIWATCH_` and each field's name in capitals, and `PHIWATCH_LABEL_` and each label's.
fn environment(json: &Value) -> Vec<(String, String)> {
    let fields = json.as_object().into_iter().flatten().filter(|(_, value)| !value.is_object());
    let labels: Vec<_> = json["labels"].as_object().into_iter().flatten().collect();
    let names = label_names(labels.iter().map(|(key, _)| key.as_str()));
    let all = fields.chain(names.iter().zip(labels.iter().map(|(_, value)| *value)));
    let variable = |(name, value): (&String, &Value)| {
        let text =
            value.as_str().map_or_else(|| value.to_string(), |text| text.replace('\0', "\u{fffd}"));
        (format!("PHIWATCH_{}", name.to_uppercase()), text)
    };
    all.map(variable).collect()
}

/// A program that leads a process group.
struct ProcessGroup(Child);

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        // It has an id only until it has been waited for, so the id cannot be another's by now.
        if let Some(id) = self.0.id() {
            let _ = killpg(Pid::from_raw(id as i32), Signal::SIGKILL);
        }
    }
}
