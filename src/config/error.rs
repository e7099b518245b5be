//! Why the settings cannot be used.

use std::{io, net::SocketAddr, path::PathBuf};

use super::cluster::ClusterError;
use crate::text::printable;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ConfigError {
    #[error("cannot read {}: {cause}", path.display())]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("{}:{line}: {}", path.display(), printable(message))]
    Invalid { path: PathBuf, line: usize, message: String },
    #[error(
        "{0} is open to other machines, and nobody is asked who they are: \
         add [[access]] entries to the config, or pass --insecure"
    )]
    Exposed(SocketAddr),
    #[error(transparent)]
    Cluster(#[from] ClusterError),
}
