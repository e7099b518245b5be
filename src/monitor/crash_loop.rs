//! A client's restarts with no goodbye, for as long as no instance has stayed up.
//!
//! Each instance in a crash loop may beat for long enough to recover. So from the second restart on,
//! a level is held until an instance has outlasted those before it. The times are the wall clock's,
//! which goes on through a restart of the monitor and is shared with other tables.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::Reason;

/// One restart is forgotten after this long.
const MEMORY: Duration = Duration::from_secs(300);

/// An instance has stayed up once it has run for this many times as long as any other in the loop,
/// within these bounds.
const OUTLASTING: u32 = 2;
const MIN_UPTIME: Duration = Duration::from_secs(30);
const MAX_UPTIME: Duration = Duration::from_secs(600);

/// From this many restarts a level is held, and from this many they raise one by themselves.
const HOLDS_FROM: u32 = 2;
const RAISES_FROM: u32 = 3;

/// It is stored as JSON, so its fields are part of the store's format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct CrashLoop {
    pub(super) restarts: u32,
    /// The times of the first of them, and of the last.
    began: SystemTime,
    restarted: SystemTime,
    longest_run: Duration,
}

impl CrashLoop {
    /// It has had no restart yet.
    pub(super) fn new(now: SystemTime) -> Self {
        Self { restarts: 0, began: now, restarted: now, longest_run: Duration::ZERO }
    }

    /// Takes a restart. The instance before it had its `last_beat` then.
    pub(super) fn handle_restart(&mut self, now: SystemTime, last_beat: SystemTime) {
        self.longest_run = self.longest_run.max(self.uptime(last_beat));
        self.restarts = self.restarts.saturating_add(1);
        self.restarted = now;
    }

    /// Whether a beat that comes `now` shows that the instance has stayed up.
    pub(super) fn is_over(&self, now: SystemTime) -> bool {
        let enough = self.longest_run.saturating_mul(OUTLASTING).clamp(MIN_UPTIME, MAX_UPTIME);
        self.uptime(now) >= if self.holds_level() { enough } else { MEMORY }
    }

    pub(super) fn holds_level(&self) -> bool {
        self.restarts >= HOLDS_FROM
    }

    /// If it raises levels, for how long it has gone on.
    pub(super) fn lasted(&self) -> Option<Duration> {
        let lasted = self.restarted.duration_since(self.began).unwrap_or_default();
        (self.restarts >= RAISES_FROM).then_some(lasted)
    }

    pub(super) fn reason() -> Reason {
        "it keeps restarting".into()
    }

    fn uptime(&self, now: SystemTime) -> Duration {
        now.duration_since(self.restarted).unwrap_or_default()
    }
}
