//! `phiwatch silence`

use std::{
    io::{self, Write},
    time::Duration,
};

use anyhow::Context;
use serde_json::{Value, json};

use super::{
    args::{LabelPairs, OutputArgs, parse_duration, parse_labels},
    format, json,
    remote::RemoteArgs,
    table::Table,
};
use crate::api::{CreateSilenceRequest, DeleteSilenceRequest, ListSilencesRequest, Silence};

#[derive(Debug, clap::Subcommand)]
pub(super) enum SilenceCommand {
    /// Hold the actions for one client, or for all with some labels
    Add(AddArgs),
    /// Show the silences that are in force
    List {
        #[command(flatten)]
        output: OutputArgs,
        #[command(flatten)]
        remote: RemoteArgs,
    },
    /// End a silence early
    Remove {
        /// The silence's id, as `add` and `list` print it
        id: String,
        #[command(flatten)]
        remote: RemoteArgs,
    },
}

#[derive(Debug, clap::Args)]
pub(super) struct AddArgs {
    /// The client to cover
    #[arg(required_unless_present = "label")]
    id: Option<String>,
    /// Cover the clients with this label (repeatable)
    #[arg(long, env = "PHIWATCH_LABEL", value_name = "KEY=VALUE", value_parser = parse_labels)]
    label: Vec<LabelPairs>,
    /// How long it lasts
    #[arg(long, env = "PHIWATCH_DURATION", default_value = "1h", value_parser = parse_duration)]
    duration: Duration,
    /// Why, for whoever finds it
    #[arg(long, env = "PHIWATCH_COMMENT")]
    comment: Option<String>,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    remote: RemoteArgs,
}

pub(super) async fn run(command: SilenceCommand) -> anyhow::Result<()> {
    match command {
        SilenceCommand::Add(args) => add(args).await?,
        SilenceCommand::List { output, remote } => match &list(&remote).await?[..] {
            all if output.json => json::print(&all.iter().map(as_json).collect())?,
            [] => writeln!(io::stdout(), "No silences are in force.")?,
            all => write!(io::stdout(), "{}", as_table(all))?,
        },
        SilenceCommand::Remove { id, remote } => {
            let remote = remote.connect().await?;
            remote.answer(remote.admin().delete_silence(DeleteSilenceRequest { id })).await?;
            writeln!(io::stdout(), "The silence has ended.")?;
        }
    }
    Ok(())
}

async fn list(remote: &RemoteArgs) -> anyhow::Result<Vec<Silence>> {
    let remote = remote.connect().await?;
    let mut request = ListSilencesRequest { page_size: 250, page_token: String::new() };
    let mut all = Vec::new();
    loop {
        let page = remote.answer(remote.admin().list_silences(request.clone())).await?;
        all.extend(page.silences);
        if page.next_page_token.is_empty() {
            return Ok(all);
        }
        request.page_token = page.next_page_token;
    }
}

async fn add(args: AddArgs) -> anyhow::Result<()> {
    let request = CreateSilenceRequest {
        client_id: args.id.unwrap_or_default(),
        labels: args.label.into_iter().flatten().collect(),
        duration: args.duration.try_into().ok(),
        comment: args.comment.unwrap_or_default(),
    };
    let remote = args.remote.connect().await?;
    let answer = remote.answer(remote.admin().create_silence(request)).await?;
    let silence = answer.silence.context("the monitor's answer was empty")?;
    if args.output.json {
        json::print(&as_json(&silence))?;
    } else {
        write!(io::stdout(), "{}", as_table(&[silence]))?;
    }
    Ok(())
}

fn as_table(silences: &[Silence]) -> Table {
    let mut table = Table::new(&["ID", "CLIENT", "LABELS", "UNTIL", "BY", "COMMENT"], &[]);
    for one in silences {
        let until = format::time(one.expire_time).unwrap_or_default();
        let labels = format::labels(&one.labels);
        table.row(&[&one.id, &one.client_id, &labels, &until, &one.author, &one.comment]);
    }
    table
}

fn as_json(silence: &Silence) -> Value {
    json!({
        "id": silence.id,
        "client_id": silence.client_id,
        "labels": silence.labels,
        "expire_time": format::time(silence.expire_time),
        "author": silence.author,
        "comment": silence.comment,
    })
}
