//! The shape of the config file. `docs/configuration.md` explains each key.

use std::{net::IpAddr, path::PathBuf};

use serde::Deserialize;
use toml::Spanned;

use super::values::{
    Address, AnyDuration, Fraction, ModelName, PositiveCount, PositiveDuration, PositivePhi,
    RoleName, Selector,
};

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct ConfigFile {
    pub(super) server: ServerTable,
    pub(super) tls: Option<Spanned<TlsTable>>,
    pub(super) access: Vec<Spanned<AccessEntry>>,
    pub(super) limits: LimitsTable,
    pub(super) detector: DetectorTable,
    pub(super) confidence: ConfidenceTable,
    pub(super) evidence: EvidenceTable,
    pub(super) retention: RetentionTable,
    pub(super) level: Vec<Spanned<LevelEntry>>,
    pub(super) policy: Vec<Spanned<PolicyEntry>>,
    pub(super) action: Vec<Spanned<ActionEntry>>,
    pub(super) brake: BrakeTable,
    pub(super) cluster: Option<Spanned<ClusterTable>>,
    pub(super) expected: Vec<Spanned<ExpectedEntry>>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, under the header [server]")]
pub(super) struct ServerTable {
    pub(super) grpc_listen: Option<Address>,
    pub(super) http_listen: Option<Address>,
    pub(super) data_dir: Option<PathBuf>,
    pub(super) ephemeral: Option<bool>,
    pub(super) insecure: Option<bool>,
    pub(super) grace: Option<AnyDuration>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, under the header [tls]")]
pub(super) struct TlsTable {
    pub(super) cert_file: PathBuf,
    pub(super) key_file: PathBuf,
    pub(super) client_ca_file: Option<PathBuf>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, under the header [[access]]")]
pub(super) struct AccessEntry {
    pub(super) name: Spanned<String>,
    pub(super) roles: Spanned<Vec<RoleName>>,
    pub(super) id_prefix: Option<Spanned<String>>,
    pub(super) token_file: Option<Spanned<PathBuf>>,
    pub(super) certificate: Option<Spanned<String>>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, under the header [limits]")]
pub(super) struct LimitsTable {
    pub(super) clients: Option<PositiveCount>,
    pub(super) connections: Option<PositiveCount>,
    pub(super) streams: Option<PositiveCount>,
    pub(super) watchers: Option<PositiveCount>,
    pub(super) beats_per_second: Option<PositiveCount>,
    pub(super) relays: Option<PositiveCount>,
    pub(super) series: Option<PositiveCount>,
    pub(super) handshake: Option<PositiveDuration>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, under the header [detector]")]
pub(super) struct DetectorTable {
    pub(super) model: Option<ModelName>,
    pub(super) window: Option<Spanned<PositiveCount>>,
    pub(super) min_std_deviation: Option<AnyDuration>,
    pub(super) acceptable_pause: Option<AnyDuration>,
    pub(super) max_wait: Option<PositiveDuration>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, under the header [confidence]")]
pub(super) struct ConfidenceTable {
    pub(super) initial: Option<Fraction>,
    pub(super) gain: Option<Spanned<Fraction>>,
    pub(super) loss: Option<Spanned<Fraction>>,
    pub(super) period: Option<PositiveDuration>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, under the header [evidence]")]
pub(super) struct EvidenceTable {
    pub(super) fatal_reports: Option<bool>,
    pub(super) punctuality: Option<bool>,
    pub(super) crash_loops: Option<bool>,
    pub(super) start_period: Option<AnyDuration>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, under the header [retention]")]
pub(super) struct RetentionTable {
    pub(super) dead: Option<PositiveDuration>,
    pub(super) departed: Option<PositiveDuration>,
    pub(super) history: Option<PositiveCount>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, under the header [[level]]")]
pub(super) struct LevelEntry {
    pub(super) name: Spanned<String>,
    pub(super) phi: Option<Spanned<PositivePhi>>,
    pub(super) silence: Option<PositiveDuration>,
    pub(super) confidence: Option<Spanned<Fraction>>,
    pub(super) hold: Option<AnyDuration>,
    pub(super) recover_beats: Option<PositiveCount>,
    pub(super) clear_phi: Option<Spanned<PositivePhi>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, under the header [[policy]]")]
pub(super) struct PolicyEntry {
    pub(super) name: Spanned<String>,
    pub(super) labels: Spanned<Selector>,
    #[serde(default)]
    pub(super) detector: DetectorTable,
    #[serde(default)]
    pub(super) confidence: ConfidenceTable,
    #[serde(default)]
    pub(super) evidence: EvidenceTable,
    #[serde(default)]
    pub(super) level: Vec<Spanned<LevelEntry>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, under the header [[action]]")]
pub(super) struct ActionEntry {
    pub(super) name: Option<Spanned<String>>,
    pub(super) levels: Spanned<Vec<String>>,
    pub(super) labels: Option<Selector>,
    pub(super) events: Option<bool>,
    pub(super) timeout: Option<PositiveDuration>,
    pub(super) give_up_after: Option<PositiveDuration>,
    pub(super) webhook: Option<WebhookTable>,
    pub(super) alertmanager: Option<AlertmanagerTable>,
    pub(super) command: Option<CommandTable>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = r#"a table, such as { url = "http://host/path" }"#)]
pub(super) struct WebhookTable {
    pub(super) url: Option<Spanned<String>>,
    pub(super) url_file: Option<Spanned<PathBuf>>,
    pub(super) secret_file: Option<Spanned<PathBuf>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = r#"a table, such as { urls = ["http://host:9093"] }"#)]
pub(super) struct AlertmanagerTable {
    pub(super) urls: Spanned<Vec<String>>,
    pub(super) token_file: Option<Spanned<PathBuf>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = r#"a table, such as { run = ["program", "argument"] }"#)]
pub(super) struct CommandTable {
    pub(super) run: Spanned<Vec<String>>,
    pub(super) concurrency: Option<PositiveCount>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, under the header [brake]")]
pub(super) struct BrakeTable {
    pub(super) enabled: Option<bool>,
    pub(super) share: Option<Spanned<Fraction>>,
    pub(super) min_clients: Option<PositiveCount>,
    pub(super) group_by: Option<String>,
    pub(super) hold: Option<PositiveDuration>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, under the header [[expected]]")]
pub(super) struct ExpectedEntry {
    pub(super) id: Option<String>,
    pub(super) labels: Option<Selector>,
    pub(super) at_least: Option<PositiveCount>,
    pub(super) within: Option<AnyDuration>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, under the header [cluster]")]
pub(super) struct ClusterTable {
    pub(super) listen: Option<Address>,
    pub(super) advertise: Option<IpAddr>,
    pub(super) key_file: Option<PathBuf>,
    pub(super) join: Option<Vec<String>>,
    pub(super) observers: Option<PositiveCount>,
    pub(super) write_off_after: Option<PositiveDuration>,
    pub(super) tombstone_ttl: Option<PositiveDuration>,
    pub(super) lifeguard: Option<bool>,
}
