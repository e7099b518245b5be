//! `phiwatch members`

use std::{
    collections::BTreeSet,
    io::{self, Write},
};

use serde_json::{Value, json};

use super::{
    args::OutputArgs,
    json,
    remote::RemoteArgs,
    table::{Colour, Table},
};
use crate::api::{ListMembersRequest, Member};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    remote: RemoteArgs,
}

pub(super) async fn run(args: Args) -> anyhow::Result<()> {
    let remote = args.remote.connect().await?;
    let answer = remote.answer(remote.admin().list_members(ListMembersRequest {})).await?;
    if answer.isolated {
        writeln!(io::stderr(), "note: this monitor is cut off from most of its cluster")?;
    }
    if answer.unreachable {
        writeln!(
            io::stderr(),
            "note: other members cannot reach this monitor's gRPC port: open it to them, or correct \
             --grpc-listen or --cluster-advertise"
        )?;
    }
    let digests: BTreeSet<_> = answer.members.iter().filter_map(config_of).collect();
    if digests.len() > 1 {
        writeln!(io::stderr(), "note: the members' configs differ")?;
    }
    match &answer.members[..] {
        members if args.output.json => json::print(&members.iter().map(as_json).collect())?,
        [] => writeln!(io::stdout(), "This monitor is in no cluster. --cluster-listen forms one.")?,
        members => write!(io::stdout(), "{}", as_table(members))?,
    }
    Ok(())
}

fn as_table(members: &[Member]) -> Table {
    let mut table =
        Table::new(&["MEMBER", "GRPC", "STATE", "LOCAL HEALTH", "CLIENTS", "CONFIG", ""], &[3, 4]);
    for member in members {
        let figure = |figure: u64| config_of(member).map_or("-".to_owned(), |_| figure.to_string());
        let config = config_of(member).unwrap_or("-");
        let health = figure(member.local_health.into());
        let clients = figure(member.clients);
        let mark = if member.is_self { "(this one)" } else { "" };
        let cells =
            [&member.name, &member.grpc_address, &member.state, &health, &clients, config, mark];
        table.coloured_row(&cells, (member.state != "alive").then_some(Colour::Red));
    }
    table
}

fn as_json(member: &Member) -> Value {
    let config = config_of(member);
    json!({
        "name": member.name,
        "grpc_address": member.grpc_address,
        "state": member.state,
        "is_self": member.is_self,
        "local_health": config.map(|_| member.local_health),
        "clients": config.map(|_| member.clients),
        "config_digest": config,
    })
}

/// `None` if nothing is known of how it is doing. A monitor of release 0.1.0 gives no digest.
fn config_of(member: &Member) -> Option<&str> {
    let is_known = !member.config_digest.is_empty() || member.clients > 0;
    is_known.then_some(&member.config_digest)
}
