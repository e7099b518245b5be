//! `phiwatch history`

use std::io::{self, Write};

use super::{args::OutputArgs, format, json, remote::RemoteArgs};
use crate::{api::ListTransitionsRequest, text::printable};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Only this client's transitions
    id: Option<String>,
    /// How many of the newest to show
    #[arg(long, env = "PHIWATCH_LIMIT", default_value = "100", value_name = "COUNT")]
    limit: usize,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    remote: RemoteArgs,
}

pub(super) async fn run(args: Args) -> anyhow::Result<()> {
    let remote = args.remote.connect().await?;
    let client_id = args.id.unwrap_or_default();
    let mut request = ListTransitionsRequest { client_id, page_size: 250, ..Default::default() };
    let mut all = Vec::new();
    loop {
        let page = remote.answer(remote.suspicions().list_transitions(request.clone())).await?;
        all.extend(page.transitions);
        request.page_token = page.next_page_token;
        if request.page_token.is_empty() || all.len() >= args.limit {
            break;
        }
    }
    let oldest_first = all.iter().take(args.limit).rev();
    if args.output.json {
        json::print(&oldest_first.map(json::transition).collect())?;
    } else if all.is_empty() {
        writeln!(io::stdout(), "No transitions to show.")?;
    } else {
        let mut out = io::stdout().lock();
        for transition in oldest_first {
            writeln!(out, "{}", printable(&format::transition(transition)))?;
        }
    }
    Ok(())
}
