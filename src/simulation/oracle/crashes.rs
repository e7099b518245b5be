//! Whether one client's restarts may, or must, count as a crash loop.

use std::time::Duration;

/// An instance has stayed up after this long, or after twice the longest run if that is more.
const MIN_UPTIME: Duration = Duration::from_secs(30);

/// A monitor may see a restart this much later than the first did, as after a crash of its own.
const SEEN_WITHIN: Duration = Duration::from_secs(20);

#[derive(Debug, Default)]
pub(super) struct Crashes {
    /// Those that have been heard, the last one last.
    instances: Vec<u32>,
    /// Each time that a monitor has heard another instance than the one before.
    changes: Vec<Duration>,
    /// How many of the last of those surely count, being close together and with nothing in between.
    sure: u32,
    is_in_doubt: bool,
    /// Whether the next lead may not have heard the last change.
    may_be_lost: bool,
    /// When that change may last have been news to a member.
    last_seen: Duration,
}

impl Crashes {
    /// Says whether that is another instance than the last. It `continues` a stream, or not.
    pub(super) fn hear(&mut self, now: Duration, instance: u32, continues: bool) -> bool {
        let last = self.instances.last().copied();
        let is_new = !continues && !self.instances.contains(&instance);
        self.instances.retain(|&known| known != instance);
        self.instances.push(instance);
        let may_be_lost = std::mem::take(&mut self.may_be_lost);
        if last.is_none_or(|last| last == instance) {
            if may_be_lost {
                self.last_seen = now;
            }
            return false;
        }
        let is_soon = self.changes.last().is_some_and(|&last| now < last + MIN_UPTIME);
        self.sure = match is_new && !self.is_in_doubt {
            true if is_soon => self.sure + 1,
            true => 1,
            false => 0,
        };
        self.changes.push(now);
        self.last_seen = now;
        true
    }

    /// After a goodbye, a removal or a crash of the monitor, the next instance may be no restart.
    pub(super) fn doubt(&mut self) {
        self.sure = 0;
        self.is_in_doubt = true;
    }

    pub(super) fn change_members(&mut self, now: Duration) {
        self.may_be_lost |= !self.changes.is_empty() && now < self.last_seen + SEEN_WITHIN;
    }

    /// A beat shows that the monitor has the instance that was last heard.
    pub(super) fn hear_beat(&mut self) {
        self.is_in_doubt = false;
    }

    pub(super) fn may_hold_level(&self, now: Duration) -> bool {
        let [first, _, ..] = self.changes[..] else { return false };
        let last = self.last_seen + SEEN_WITHIN;
        now < last + MIN_UPTIME.max(2 * (last - first))
    }

    pub(super) fn may_raise_level(&self, now: Duration) -> bool {
        self.changes.len() >= 3 && now < self.last_seen + SEEN_WITHIN
    }

    pub(super) fn must_hold_level(&self, now: Duration) -> bool {
        self.sure >= 2 && self.changes.last().is_some_and(|&last| now < last + MIN_UPTIME / 2)
    }
}
