//! A heartbeat, and the answer to it.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::{ClientId, InstanceId, Labels, LevelName, Link};
use crate::detector::Phi;

/// A heartbeat that has passed validation. What is `None` keeps the value that it last had.
#[derive(Clone, Debug)]
pub(crate) struct Beat<'a> {
    pub(crate) client: ClientId,
    /// 0 if the client does not number its beats.
    pub(crate) sequence: u64,
    pub(crate) interval: Option<Duration>,
    pub(crate) labels: Option<Labels>,
    pub(crate) instance: Option<InstanceId>,
    pub(crate) pid: Option<u32>,
    pub(crate) goodbye: bool,
    pub(crate) link: &'a Arc<Link>,
    /// Whether `link` is this client's own stream and has carried its beats before.
    pub(crate) continues_stream: bool,
    /// For display only.
    pub(crate) wall_time: SystemTime,
}

/// The answer to a beat.
#[derive(Clone, Debug)]
pub(crate) struct Ack {
    /// Phi just before the beat.
    pub(crate) phi: Phi,
    pub(crate) level: LevelName,
    /// The beat was a repeat or stale, and was not taken as a sign of life.
    pub(crate) ignored: bool,
    /// The beat changed the level.
    pub(crate) changed: bool,
}
