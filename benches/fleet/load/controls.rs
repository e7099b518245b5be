//! What a load's handle shares with its thread.

use std::{
    sync::atomic::AtomicBool,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use super::tally::Tally;

pub(super) struct Controls {
    pub(super) interval: Mutex<Duration>,
    /// By client.
    pub(super) stopped_clients: Box<[AtomicBool]>,
    pub(super) stopped: AtomicBool,
    pub(super) tally: Mutex<Tally>,
    /// When the tally began, and the CPU time of this process by then.
    pub(super) since: Mutex<(Instant, Duration)>,
}
