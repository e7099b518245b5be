//! `phiwatch members`

use std::io::{self, Write};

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
    match &answer.members[..] {
        members if args.output.json => json::print(&members.iter().map(as_json).collect())?,
        [] => writeln!(io::stdout(), "This monitor is in no cluster. --cluster-listen forms one.")?,
        members => write!(io::stdout(), "{}", as_table(members))?,
    }
    Ok(())
}

fn as_table(members: &[Member]) -> Table {
    let mut table =
        Table::new(&["MEMBER", "GRPC", "STATE", "LOCAL HEALTH", "CLIENTS", ""], &[3, 4]);
    for member in members {
        let figure =
            |figure: u64| if member.state == "dead" { "-".to_owned() } else { figure.to_string() };
        let health = figure(member.local_health.into());
        let clients = figure(member.clients);
        let mark = if member.is_self { "(this one)" } else { "" };
        let cells = [&member.name, &member.grpc_address, &member.state, &health, &clients, mark];
        table.coloured_row(&cells, (member.state != "alive").then_some(Colour::Red));
    }
    table
}

fn as_json(member: &Member) -> Value {
    json!({
        "name": member.name,
        "grpc_address": member.grpc_address,
        "state": member.state,
        "is_self": member.is_self,
        "local_health": member.local_health,
        "clients": member.clients,
    })
}
