//! A client outside any table: as it is stored, and as it is handed from one table to another.

use std::{
    net::SocketAddr,
    time::{Duration, SystemTime},
};

use super::{ClientId, InstanceId, Labels, LevelName};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SavedClient {
    pub(crate) id: ClientId,
    pub(crate) labels: Labels,
    pub(crate) level: LevelName,
    /// How many transitions it has made.
    pub(crate) serial: u32,
    pub(crate) instance: Option<InstanceId>,
    pub(crate) pid: Option<u32>,
    pub(crate) peer: Option<SocketAddr>,
    pub(crate) interval: Option<Duration>,
    /// What the detector has learnt.
    pub(crate) rhythm: Vec<u8>,
    pub(crate) confidence: f64,
    /// The real time since the last beat.
    pub(crate) age: Duration,
    /// The part of `age` that counts.
    pub(crate) silence: Duration,
    /// How much longer a grace keeps that from growing.
    pub(crate) pause: Duration,
    pub(crate) last_beat_time: Option<SystemTime>,
    pub(crate) restarts: u32,
    pub(crate) flaps: u32,
}

impl SavedClient {
    /// A client that has never beaten.
    pub(super) fn unheard(id: ClientId, labels: Labels, confidence: f64) -> Self {
        Self {
            id,
            labels,
            level: LevelName::Healthy,
            serial: 0,
            instance: None,
            pid: None,
            peer: None,
            interval: None,
            rhythm: Vec::new(),
            confidence,
            age: Duration::ZERO,
            silence: Duration::ZERO,
            pause: Duration::ZERO,
            last_beat_time: None,
            restarts: 0,
            flaps: 0,
        }
    }
}
