//! What etcd and the echo have in common once they run.

use std::net::SocketAddr;

use tempfile::TempDir;

use crate::process::Process;

/// A server to compare with.
pub struct Rival {
    pub process: Process,
    pub address: SocketAddr,
    /// Its resident bytes with no clients.
    pub idle_memory: f64,
    pub(super) _folder: TempDir,
}
