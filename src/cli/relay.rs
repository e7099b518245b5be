//! `phiwatch relay`

use anyhow::anyhow;

use super::{remote::RemoteArgs, service::ServiceArgs};
use crate::{client::Server, config::Overrides, limits::check_id, server::Upstream};

#[derive(Debug, clap::Args)]
// The usual default would be the relay's own address.
#[command(mut_arg("server", |server| server.default_value(None).required(true)))]
pub(super) struct Args {
    /// What the monitor calls this relay if it is lost [default: the host's name]
    #[arg(long, env = "PHIWATCH_NAME")]
    name: Option<String>,
    #[command(flatten)]
    service: ServiceArgs,
    #[command(flatten)]
    remote: RemoteArgs,
}

pub(super) async fn run(args: Args) -> anyhow::Result<()> {
    let name = match args.name {
        Some(name) => name,
        None => nix::unistd::gethostname()?.to_string_lossy().into_owned(),
    };
    check_id(&name).map_err(|error| anyhow!("--name {error}"))?;
    let server = |url: &String| Server::new(url, &args.remote.credentials());
    let servers = args.remote.server.iter().map(server).collect::<Result<_, _>>()?;
    let overrides = Overrides { ephemeral: true, ..Overrides::default() };
    args.service.run(overrides, Some(Upstream { name, servers })).await
}
