//! `phiwatch record`

use std::{
    io::{self, Write},
    time::Duration,
};

use anyhow::{Context, anyhow};
use tonic::Streaming;

use super::{args::parse_duration, remote::RemoteArgs, signals::stop_signal};
use crate::{
    api::{WatchArrivalsRequest, WatchArrivalsResponse},
    client::describe,
    text::printable,
};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The client to record; it need not have started yet
    id: String,
    /// Stop after this long [default: at Ctrl-C]
    #[arg(long, env = "PHIWATCH_DURATION", value_parser = parse_duration)]
    duration: Option<Duration>,
    /// Stop after this many beats
    #[arg(long, env = "PHIWATCH_COUNT")]
    count: Option<u64>,
    #[command(flatten)]
    remote: RemoteArgs,
}

pub(super) async fn run(args: Args) -> anyhow::Result<()> {
    let stop = stop_signal()?;
    let remote = args.remote.connect().await?;
    let request = WatchArrivalsRequest { client_id: args.id.clone() };
    let arrivals = remote.answer(remote.suspicions().watch_arrivals(request)).await?;
    writeln!(io::stdout(), "sequence,arrival_us")?;
    writeln!(io::stderr(), "Recording {}. Ctrl-C ends it.", printable(&args.id))?;
    tokio::select! {
        outcome = write_rows(arrivals, args.count.unwrap_or(u64::MAX)) => outcome,
        () = tokio::time::sleep(args.duration.unwrap_or(Duration::MAX)) => Ok(()),
        () = stop => Ok(()),
    }
}

/// Each row goes out as it comes, so a recording that is cut short is still a trace.
async fn write_rows(
    mut stream: Streaming<WatchArrivalsResponse>,
    count: u64,
) -> anyhow::Result<()> {
    let mut written = 0;
    let mut declared = None;
    while written < count {
        let message = stream.message().await.map_err(|status| anyhow!(describe(&status)));
        let message =
            message.context("the recording was cut short")?.context("the stream ended")?;
        for arrival in message.arrivals {
            if let Some(interval) = arrival.interval
                && declared != Some(interval)
            {
                declared = Some(interval);
                let interval = humantime::format_duration(interval.try_into()?).to_string();
                let hint = format!("replay with --interval {}", interval.replace(' ', ""));
                writeln!(io::stderr(), "The client declares its interval: {hint}.")?;
            }
            let offset = Duration::try_from(arrival.offset.unwrap_or_default())?;
            writeln!(io::stdout(), "{},{}", arrival.sequence, offset.as_micros())?;
            written += 1;
        }
    }
    Ok(())
}
