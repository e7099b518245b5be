//! `phiwatch watch`

use std::{
    io::{self, Write},
    time::{Duration, SystemTime},
};

use serde_json::{Value, json};
use tokio::time::{sleep, timeout};
use tonic::Streaming;

use super::{
    args::{OutputArgs, ViewArgs},
    format, json,
    remote::RemoteArgs,
    status,
};
use crate::{
    api::{Suspicion, WatchSuspicionsRequest, WatchSuspicionsResponse},
    client::describe,
    text::printable,
};

/// Three missed progress messages.
const QUIET_LIMIT: Duration = Duration::from_secs(30);

const RETRY_PERIOD: Duration = Duration::from_secs(1);

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    view: ViewArgs,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    remote: RemoteArgs,
}

/// Fails if the first call does. From then on it resumes for as long as it takes.
pub(super) async fn run(args: Args) -> anyhow::Result<()> {
    let mut request = WatchSuspicionsRequest {
        labels: args.view.labels(),
        thresholds: args.view.threshold,
        resume_token: String::new(),
    };
    let mut printer = Printer { json: args.output.json, snapshot: None };
    let mut stream = open(&args.remote, &request).await?;
    loop {
        let why = match timeout(QUIET_LIMIT, stream.message()).await {
            Ok(Ok(Some(message))) => {
                request.resume_token.clone_from(&message.resume_token);
                printer.print(message)?;
                continue;
            }
            Ok(Ok(None)) => "the stream was closed".to_owned(),
            Ok(Err(status)) => describe(&status),
            Err(_) => "the monitor has gone quiet".to_owned(),
        };
        writeln!(io::stderr(), "watch interrupted, retrying: {}", printable(&why))?;
        stream = loop {
            sleep(RETRY_PERIOD).await;
            if let Ok(stream) = open(&args.remote, &request).await {
                break stream;
            }
        };
        writeln!(io::stderr(), "watch resumed")?;
    }
}

async fn open(
    remote: &RemoteArgs,
    request: &WatchSuspicionsRequest,
) -> anyhow::Result<Streaming<WatchSuspicionsResponse>> {
    let remote = remote.connect().await?;
    remote.answer(remote.suspicions().watch_suspicions(request.clone())).await
}

struct Printer {
    json: bool,
    /// The parts so far of a snapshot that is still arriving.
    snapshot: Option<Vec<Suspicion>>,
}

impl Printer {
    fn print(&mut self, message: WatchSuspicionsResponse) -> io::Result<()> {
        if message.snapshot_begins {
            self.snapshot = Some(Vec::new());
        }
        if let Some(snapshot) = &mut self.snapshot {
            snapshot.extend(message.snapshot);
        }
        if !message.resume_token.is_empty()
            && let Some(snapshot) = self.snapshot.take()
        {
            self.print_snapshot(snapshot)?;
        }
        for transition in &message.transitions {
            self.line("transition", json::transition(transition), &format::transition(transition))?;
        }
        for (kind, clients) in [("joined", message.joined), ("forgotten", message.forgotten)] {
            for client in clients {
                let now = format::time(Some(SystemTime::now().into())).unwrap_or_default();
                let fields = json!({ "client_id": client.client_id, "labels": client.labels });
                self.line(kind, fields, &format!("{now}  {}  {kind}", client.client_id))?;
            }
        }
        Ok(())
    }

    fn print_snapshot(&self, mut all: Vec<Suspicion>) -> io::Result<()> {
        status::most_suspect_first(&mut all);
        if self.json {
            for suspicion in &all {
                self.line("snapshot", json::suspicion(suspicion), "")?;
            }
            Ok(())
        } else if all.is_empty() {
            writeln!(io::stdout(), "No clients yet. Watching for changes.")
        } else {
            writeln!(io::stdout(), "{}", status::overview(&all))
        }
    }

    fn line(&self, kind: &str, mut fields: Value, text: &str) -> io::Result<()> {
        if self.json {
            fields["type"] = kind.into();
            json::print(&fields)
        } else {
            writeln!(io::stdout(), "{}", printable(text))
        }
    }
}
