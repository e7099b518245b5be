//! How much the server takes on. `docs/limits.md` says what happens at each limit.

use std::time::Duration;

use super::{file::LimitsTable, values::PositiveCount};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Limits {
    pub(crate) clients: usize,
    pub(crate) connections: usize,
    /// Beat and Relay streams.
    pub(crate) streams: usize,
    /// Watches, and apart from them queries, and apart from both health checks.
    pub(crate) watchers: usize,
    /// Messages a second on one stream.
    pub(crate) beats_per_second: usize,
    /// Named relays that are watched for their loss.
    pub(crate) relays: usize,
    /// Clients that have series of their own in a scrape.
    pub(crate) series: usize,
    /// From a connection's start to its first request.
    pub(crate) handshake: Duration,
}

impl Limits {
    pub(super) fn new(file: &LimitsTable) -> Self {
        let or = |count: &Option<PositiveCount>, default| {
            count.as_ref().map_or(default, |n| n.0 as usize)
        };
        Self {
            clients: or(&file.clients, 5_000_000),
            connections: or(&file.connections, 250_000),
            streams: or(&file.streams, 500_000),
            watchers: or(&file.watchers, 10_000),
            beats_per_second: or(&file.beats_per_second, 5_000),
            relays: or(&file.relays, 10_000),
            series: or(&file.series, 100_000),
            handshake: file.handshake.as_ref().map_or(Duration::from_secs(10), |time| time.0),
        }
    }
}
