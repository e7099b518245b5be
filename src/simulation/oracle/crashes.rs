//! Whether one client's restarts may, or must, count as a crash loop.

use std::time::Duration;

/// An instance has stayed up after this long, or after twice the longest run if that is more.
const MIN_UPTIME: Duration = Duration::from_secs(30);

/// A monitor may see a restart this much later than the first did, as after a crash of its own.
const SEEN_WITHIN: Duration = Duration::from_secs(20);

#[derive(Debug, Default)]
pub(super) struct Crashes {
    instance: Option<u32>,
    /// Each time that a monitor has heard another instance than the one before.
    changes: Vec<Duration>,
    /// How many of the last of those surely count, being close together and with nothing in between.
    sure: u32,
    has_said_goodbye: bool,
}

impl Crashes {
    /// The process `is_new` unless it has beaten on the same stream before.
    pub(super) fn hear(&mut self, now: Duration, instance: u32, is_new: bool) {
        let has_said_goodbye = std::mem::take(&mut self.has_said_goodbye);
        if self.instance.replace(instance).is_none_or(|before| before == instance) {
            return;
        }
        let is_soon = self.changes.last().is_some_and(|&last| now < last + MIN_UPTIME);
        self.sure = match is_new && !has_said_goodbye {
            true if is_soon => self.sure + 1,
            true => 1,
            false => 0,
        };
        self.changes.push(now);
    }

    /// After a goodbye, a removal or a crash of the monitor, the next instance may be no restart.
    pub(super) fn doubt(&mut self) {
        self.sure = 0;
        self.has_said_goodbye = true;
    }

    pub(super) fn may_hold_level(&self, now: Duration) -> bool {
        let [first, .., last] = self.changes[..] else { return false };
        let last = last + SEEN_WITHIN;
        now < last + MIN_UPTIME.max(2 * (last - first))
    }

    pub(super) fn may_raise_level(&self, now: Duration) -> bool {
        self.changes.len() >= 3 && self.changes.last().is_some_and(|&last| now < last + SEEN_WITHIN)
    }

    pub(super) fn must_hold_level(&self, now: Duration) -> bool {
        self.sure >= 2 && self.changes.last().is_some_and(|&last| now < last + MIN_UPTIME / 2)
    }
}
