//! The settings of a cluster, from flags and from the file.

use std::{
    fmt,
    net::{IpAddr, SocketAddr},
    path::{Path, PathBuf},
    time::Duration,
};

use base64::{Engine, engine::general_purpose::STANDARD_PAD_INDIFFERENT};

use super::file::ClusterTable;
use crate::secret::{Secret, SecretError};

const DEFAULT_TOMBSTONE_TTL: Duration = Duration::from_secs(24 * 3600);
const MIN_TOMBSTONE_TTL: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ClusterSettings {
    /// For gossip, over both UDP and TCP.
    pub(crate) listen: SocketAddr,
    /// The address at which the others reach this monitor, if not the one that it listens on.
    pub(crate) advertise: Option<IpAddr>,
    pub(crate) key: ClusterKey,
    /// Each is a host and a port.
    pub(crate) join: Vec<String>,
    /// How many monitors observe each client.
    pub(crate) observers: usize,
    /// How long a lost member still counts when a majority is reckoned.
    pub(crate) write_off_after: Duration,
    /// How long the record of a removal, or of an incident that is over, is kept.
    pub(crate) tombstone_ttl: Duration,
    pub(crate) lifeguard: bool,
}

#[derive(Clone, PartialEq)]
pub(crate) struct ClusterKey(pub(crate) [u8; 32]);

/// What flags and environment variables set.
#[derive(Clone, Debug, Default)]
pub(crate) struct ClusterFlags {
    pub(crate) listen: Option<SocketAddr>,
    pub(crate) advertise: Option<IpAddr>,
    pub(crate) key_file: Option<PathBuf>,
    pub(crate) join: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum ClusterError {
    #[error("a cluster needs an address for gossip: give --cluster-listen, or cluster.listen")]
    NoAddress,
    #[error("a cluster needs a key: give --cluster-key-file, or cluster.key_file")]
    NoKey,
    #[error(transparent)]
    Key(#[from] SecretError),
    #[error("cannot join {0:?}: write the host and port of another monitor's --cluster-listen")]
    Seed(String),
    #[error(
        "the other monitors could not reach gRPC on {0}: give --grpc-listen their network's address"
    )]
    Unreachable(SocketAddr),
    #[error(
        "cluster.tombstone_ttl is so short that a restart would cost a member its data: \
         give it at least 1m"
    )]
    ShortTombstones,
}

/// `None` if nothing asks for a cluster.
pub(super) fn cluster(
    file: Option<&ClusterTable>,
    folder: &Path,
    flags: &ClusterFlags,
    grpc: SocketAddr,
) -> Result<Option<ClusterSettings>, ClusterError> {
    let file = file.cloned().unwrap_or_default();
    let key_file = flags.key_file.clone().or(file.key_file.map(|path| folder.join(path)));
    let join =
        if flags.join.is_empty() { file.join.unwrap_or_default() } else { flags.join.clone() };
    let Some(listen) = flags.listen.or(file.listen.map(|address| address.0)) else {
        return if key_file.is_none() && join.is_empty() {
            Ok(None)
        } else {
            Err(ClusterError::NoAddress)
        };
    };
    let advertise = flags.advertise.or(file.advertise);
    if grpc.ip().is_loopback() && !advertise.unwrap_or(listen.ip()).is_loopback() {
        return Err(ClusterError::Unreachable(grpc));
    }
    let tombstone_ttl = file.tombstone_ttl.map_or(DEFAULT_TOMBSTONE_TTL, |time| time.0);
    if tombstone_ttl < MIN_TOMBSTONE_TTL {
        return Err(ClusterError::ShortTombstones);
    }
    Ok(Some(ClusterSettings {
        listen,
        advertise,
        key: ClusterKey::read(&key_file.ok_or(ClusterError::NoKey)?)?,
        join: join
            .iter()
            .map(|seed| self::seed(seed.trim(), listen.port()))
            .collect::<Result<_, _>>()?,
        observers: file.observers.map_or(3, |count| count.0 as usize),
        write_off_after: file.write_off_after.map_or(Duration::from_secs(300), |time| time.0),
        tombstone_ttl,
        lifeguard: file.lifeguard.unwrap_or(true),
    }))
}

/// A host with no port has the same one as this monitor.
fn seed(text: &str, port: u16) -> Result<String, ClusterError> {
    if let Ok(ip) = text.parse::<IpAddr>() {
        return Ok(SocketAddr::new(ip, port).to_string());
    }
    match text.parse::<http::uri::Authority>() {
        Ok(seed) if !seed.host().is_empty() && seed.port().is_some() => Ok(text.to_owned()),
        Ok(seed) if seed.host() == text => Ok(format!("{text}:{port}")),
        _ => Err(ClusterError::Seed(text.to_owned())),
    }
}

impl ClusterKey {
    fn read(path: &Path) -> Result<Self, SecretError> {
        let bytes =
            STANDARD_PAD_INDIFFERENT.decode(Secret::read(path)?.expose()).unwrap_or_default();
        let fix = "it must hold 32 bytes in base64: make it with `openssl rand -base64 32`";
        bytes.try_into().map(Self).map_err(|_| SecretError::new(path, fix))
    }
}

impl fmt::Debug for ClusterKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ClusterKey")
    }
}
