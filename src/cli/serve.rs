//! `phiwatch serve`

use std::{
    net::{IpAddr, SocketAddr},
    path::PathBuf,
};

use clap::builder::FalseyValueParser;

use super::service::ServiceArgs;
use crate::config::{ClusterFlags, Overrides};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Where to keep the roster and the history [default: phiwatch-data]
    #[arg(long, env = "PHIWATCH_DATA_DIR", value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// Keep nothing on disk, whatever --data-dir says
    #[arg(long, env = "PHIWATCH_EPHEMERAL", value_parser = FalseyValueParser::new())]
    ephemeral: bool,
    #[command(flatten)]
    service: ServiceArgs,
    #[command(flatten)]
    cluster: ClusterArgs,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Cluster")]
struct ClusterArgs {
    /// Form a cluster, and gossip on this address, over UDP and TCP
    #[arg(long, env = "PHIWATCH_CLUSTER_LISTEN", value_name = "IP:PORT")]
    cluster_listen: Option<SocketAddr>,
    /// The address at which the other monitors reach this one [default: the one it listens on]
    #[arg(long, env = "PHIWATCH_CLUSTER_ADVERTISE", value_name = "IP")]
    cluster_advertise: Option<IpAddr>,
    /// A file with the key that all members share: 32 bytes in base64
    #[arg(long, env = "PHIWATCH_CLUSTER_KEY_FILE", value_name = "FILE")]
    cluster_key_file: Option<PathBuf>,
    /// Other monitors' gossip addresses, or a DNS name for them
    #[arg(long, env = "PHIWATCH_JOIN", value_name = "HOST:PORT", value_delimiter = ',', num_args = 1..)]
    join: Vec<String>,
}

pub(super) async fn run(args: Args) -> anyhow::Result<()> {
    let Args { data_dir, ephemeral, service, cluster } = args;
    let cluster = ClusterFlags {
        listen: cluster.cluster_listen,
        advertise: cluster.cluster_advertise,
        key_file: cluster.cluster_key_file,
        join: cluster.join,
    };
    service.run(Overrides { data_dir, ephemeral, cluster, ..Overrides::default() }, None).await
}
