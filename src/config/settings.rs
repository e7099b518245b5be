//! The validated settings, and the order in which their sources count.

use std::{
    fs,
    net::{Ipv4Addr, SocketAddr},
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use ring::digest::{SHA256, digest};

use super::{
    Limits,
    access::{Access, Credential, access},
    actions::{Action, actions},
    brake::{BrakeSettings, brake},
    cluster::{ClusterError, ClusterFlags, ClusterSettings, cluster},
    coverage::unreachable_policies,
    error::ConfigError,
    expected::{Expectation, expected},
    file::ConfigFile,
    rules::rules,
    spanned_error::SpannedError,
    tls::{Tls, tls},
    values::Address,
};
use crate::{monitor::Rules, text};

/// All that the server needs to run.
#[derive(Clone, Debug)]
pub(crate) struct Config {
    pub(crate) fixed: FixedSettings,
    pub(crate) insecure: bool,
    pub(crate) tls: Option<Tls>,
    /// Never empty.
    pub(crate) access: Vec<Access>,
    pub(crate) limits: Limits,
    /// How long a client has to reconnect, after losing its stream through no fault of its own.
    pub(crate) grace: Duration,
    /// How many events the store keeps.
    pub(crate) history: usize,
    pub(crate) rules: Arc<Rules>,
    pub(crate) actions: Vec<Action>,
    pub(crate) brake: Option<BrakeSettings>,
    pub(crate) expected: Vec<Expectation>,
}

/// The settings that only a restart changes.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct FixedSettings {
    pub(crate) grpc_listen: SocketAddr,
    pub(crate) http_listen: SocketAddr,
    /// `None` if nothing is to outlive the process.
    pub(crate) data_dir: Option<PathBuf>,
    pub(crate) cluster: Option<ClusterSettings>,
}

/// What flags and environment variables set. They win over the file.
#[derive(Clone, Debug, Default)]
pub(crate) struct Overrides {
    pub(crate) grpc_listen: Option<SocketAddr>,
    pub(crate) http_listen: Option<SocketAddr>,
    pub(crate) data_dir: Option<PathBuf>,
    pub(crate) ephemeral: bool,
    pub(crate) insecure: bool,
    pub(crate) tls: Option<Tls>,
    pub(crate) cluster: ClusterFlags,
}

impl Config {
    /// Reads the file at `path`, and those that it names. With none, all settings have their
    /// defaults.
    pub(crate) fn load(path: Option<&Path>, overrides: &Overrides) -> Result<Self, ConfigError> {
        let Some(path) = path else { return Self::parse(b"", Path::new(""), overrides) };
        match fs::read(path) {
            Ok(bytes) => Self::parse(&bytes, path, overrides),
            Err(cause) => Err(ConfigError::Unreadable { path: path.to_owned(), cause }),
        }
    }

    pub(crate) fn parse(
        bytes: &[u8],
        path: &Path,
        overrides: &Overrides,
    ) -> Result<Self, ConfigError> {
        let text = text::decode(bytes).map_err(|error| ConfigError::Invalid {
            path: path.to_owned(),
            line: error.line,
            message: error.to_string(),
        })?;
        let folder = path.parent().unwrap_or(path);
        let locate = |error: SpannedError| error.locate(path, &text);
        let file: ConfigFile = toml::from_str(&text).map_err(SpannedError::from).map_err(locate)?;
        let fixed = fixed(&file, folder, overrides).map_err(|error| match &file.cluster {
            Some(table) => locate(SpannedError::at(table, error)),
            None => error.into(),
        })?;
        Self::from_file(&file, fixed, folder, overrides).map_err(locate)
    }

    /// Paths in `file` are relative to `folder`.
    fn from_file(
        file: &ConfigFile,
        fixed: FixedSettings,
        folder: &Path,
        overrides: &Overrides,
    ) -> Result<Self, SpannedError> {
        let tls = match (&overrides.tls, &file.tls) {
            (Some(from_flags), _) => Some(from_flags.clone()),
            (None, Some(table)) => Some(tls(table, folder)?),
            (None, None) => None,
        };
        let mut rules = rules(file)?;
        let expected = expected(&file.expected)?;
        rules.expected = expected.iter().map(|one| one.id.clone()).collect();
        let verifies_clients = tls.as_ref().is_some_and(|tls| tls.files.client_ca.is_some());
        Ok(Self {
            fixed,
            insecure: overrides.insecure || file.server.insecure == Some(true),
            access: access(&file.access, folder, verifies_clients)?,
            tls,
            limits: Limits::new(&file.limits),
            grace: file.server.grace.map_or(Duration::from_secs(10), |time| time.0),
            history: file.retention.history.as_ref().map_or(1_000_000, |count| count.0 as usize),
            actions: actions(&file.action, folder, &rules)?,
            brake: brake(&file.brake)?,
            expected,
            rules: Arc::new(rules),
        })
    }

    /// What is valid, and yet most likely not what was meant.
    pub(crate) fn warnings(&self) -> Vec<String> {
        self.actions.iter().flat_map(|action| unreachable_policies(action, &self.rules)).collect()
    }

    /// Tells apart the settings that the members of a cluster should share: those that decide who is
    /// down, and who is told. Addresses, paths, credentials and limits are left out.
    pub(crate) fn digest(&self) -> String {
        let Self { rules, brake, expected, grace, .. } = self;
        let cluster = self.fixed.cluster.as_ref();
        let cluster = cluster.map(|one| (one.observers, one.write_off_after, one.tombstone_ttl));
        let mut text = format!("{rules:?} {brake:?} {expected:?} {grace:?} {cluster:?}");
        for action in &self.actions {
            let Action { name, levels, selector, events, timeout, give_up_after, target } = action;
            let target = target.digest();
            text +=
                &format!("{:?}", (name, levels, selector, events, timeout, give_up_after, target));
        }
        let hash = digest(&SHA256, text.as_bytes());
        hash.as_ref()[..4].iter().map(|byte| format!("{byte:02x}")).collect()
    }

    /// An address on which other machines can reach the server.
    pub(crate) fn exposed_address(&self) -> Option<SocketAddr> {
        let addresses = [self.fixed.grpc_listen, self.fixed.http_listen];
        addresses.into_iter().find(|address| !address.ip().to_canonical().is_loopback())
    }

    /// Refuses to serve strangers, unless that was asked for.
    pub(crate) fn check_exposure(&self) -> Result<(), ConfigError> {
        let is_open = self.access.iter().any(|access| access.credential == Credential::None);
        match self.exposed_address() {
            Some(address) if is_open && !self.insecure => Err(ConfigError::Exposed(address)),
            _ => Ok(()),
        }
    }
}

fn fixed(
    file: &ConfigFile,
    folder: &Path,
    overrides: &Overrides,
) -> Result<FixedSettings, ClusterError> {
    let listen = |flag: Option<SocketAddr>, key: &Option<Address>, port: u16| {
        flag.or(key.as_ref().map(|key| key.0)).unwrap_or((Ipv4Addr::LOCALHOST, port).into())
    };
    let data_dir = match (&overrides.data_dir, &file.server.data_dir) {
        _ if overrides.ephemeral => None,
        (Some(flag), _) => Some(flag.clone()),
        _ if file.server.ephemeral == Some(true) => None,
        (None, Some(key)) => Some(folder.join(key)),
        (None, None) => Some("phiwatch-data".into()),
    };
    let grpc_listen = listen(overrides.grpc_listen, &file.server.grpc_listen, 7468);
    let table = file.cluster.as_ref().map(|table| table.get_ref());
    Ok(FixedSettings {
        grpc_listen,
        http_listen: listen(overrides.http_listen, &file.server.http_listen, 7469),
        data_dir,
        cluster: cluster(table, folder, &overrides.cluster, grpc_listen)?,
    })
}
