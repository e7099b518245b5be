//! When a client was last heard, and how much of the time since then counts against it.

use std::time::Duration;

use super::{Cut, Moment, Now, Restart, SavedClient};

/// A gap says nothing about the client if more than one part in this many of it was excused.
const EXCUSED_DIVISOR: u32 = 16;

/// A beat that fell due within one part in this many of an interval before the monitor went down
/// may have been late enough to miss it.
const LATE_DIVISOR: u32 = 10;

#[derive(Clone, Copy, Debug)]
pub(super) struct LastBeat {
    /// When it came, in real time.
    arrived: Moment,
    /// The time that counts stands at `counted` until `counts_from`, and grows from there.
    counted: Duration,
    counts_from: Moment,
    /// No level is entered before this.
    grace_until: Moment,
    /// Whether a grace has delayed a level. That happens once between two beats.
    had_grace: bool,
    /// Whether a slow client has been excused a beat that an outage swallowed. That too happens once.
    has_lost_beat: bool,
    /// Whether the client's way to the monitor has been cut since.
    is_interrupted: bool,
    /// By [`Cut`], whether it is still cut there.
    open_cuts: [bool; 2],
    /// False if it is only the last that the store knew of, and there may have been later ones.
    is_certain: bool,
}

impl LastBeat {
    pub(super) fn at(now: Now) -> Self {
        Self {
            arrived: now.real,
            counted: Duration::ZERO,
            counts_from: now.counted,
            grace_until: Moment::from_micros(0),
            had_grace: false,
            has_lost_beat: false,
            is_interrupted: false,
            open_cuts: [false; 2],
            is_certain: true,
        }
    }

    pub(super) fn restore(now: Now, saved: &SavedClient) -> Self {
        let grace = saved.grace.or(Some(saved.unused_grace).filter(|left| !left.is_zero()));
        Self {
            arrived: now.real - saved.age.max(saved.silence),
            counted: saved.silence,
            counts_from: now.counted + saved.pause,
            grace_until: grace.map_or(Moment::from_micros(0), |left| now.counted + left),
            had_grace: saved.grace.is_some(),
            has_lost_beat: saved.has_lost_beat,
            is_interrupted: grace.is_some(),
            open_cuts: [grace.is_some(), false],
            is_certain: saved.is_last_beat_certain,
        }
    }

    /// The time since the beat that counts against the client.
    pub(super) fn elapsed(&self, now: Moment) -> Duration {
        self.counted + now.since(self.counts_from)
    }

    /// The real time since the beat.
    pub(super) fn age(&self, now: Now) -> Duration {
        now.real.since(self.arrived)
    }

    /// When [`Self::elapsed`] will reach `elapsed`, or did.
    pub(super) fn moment_of(&self, elapsed: Duration) -> Moment {
        self.counts_from + elapsed - self.counted
    }

    /// When a level is due whose deadline is `elapsed`.
    pub(super) fn due_at(&self, elapsed: Duration) -> Moment {
        self.moment_of(elapsed).max(self.grace_until)
    }

    /// Whether it has overtaken a beat that `arrived` then, by a slower way.
    pub(super) fn is_after(&self, arrived: Now) -> bool {
        self.arrived > arrived.real
    }

    pub(super) fn is_certain(&self) -> bool {
        self.is_certain
    }

    pub(super) fn is_interrupted(&self) -> bool {
        self.is_interrupted
    }

    /// Whether that is so, and nothing has shown the way to be whole again.
    pub(super) fn has_open_cut(&self) -> bool {
        self.open_cuts.contains(&true)
    }

    /// Takes note that a message which is no new beat has come all the way.
    pub(super) fn mend_all(&mut self) {
        self.open_cuts = [false; 2];
    }

    /// Whether the monitor has listened ever since, so that the next beat ends a true gap.
    pub(super) fn is_gap_witnessed(&self, now: Now) -> bool {
        let age = self.age(now);
        let excused = age.saturating_sub(self.elapsed(now.counted));
        !self.is_interrupted && excused <= age / EXCUSED_DIVISOR
    }

    pub(super) fn has_lost_beat(&self) -> bool {
        self.has_lost_beat
    }

    /// When the grace is to end that follows a `restart`.
    pub(super) fn handle_restart(
        &mut self,
        now: Now,
        restart: Restart,
        interval: Duration,
    ) -> Moment {
        let age = self.age(now);
        let since_due =
            Duration::from_micros((age.as_micros() % interval.as_micros().max(1)) as u64);
        let fell_due = age >= interval
            && since_due <= restart.downtime.saturating_add(interval / LATE_DIVISOR);
        // If the last beat is not certain, an earlier restart's grace shows which is the first since.
        let is_first = self.is_certain || self.grace_left(now.counted) > Some(restart.grace);
        if fell_due && is_first && interval > restart.grace {
            self.excuse_lost_beat();
        }
        let wait = match fell_due {
            _ if !self.is_certain => interval,
            true => interval - since_due,
            false => Duration::ZERO,
        };
        now.counted + wait + restart.grace
    }

    /// When the grace is to end for a client whose relay is lost, and may be until `until`.
    pub(super) fn handle_lost_link(
        &mut self,
        now: Moment,
        until: Moment,
        interval: Duration,
    ) -> Moment {
        let grace = until.since(now);
        let due = self.moment_of(interval);
        if interval <= grace || !(now - interval / LATE_DIVISOR..=until).contains(&due) {
            return until;
        }
        self.excuse_lost_beat();
        due + interval + grace
    }

    /// A client that beats more slowly than it reconnects needs a grace for a lost beat, even if an
    /// outage that lost none has used up its grace.
    fn excuse_lost_beat(&mut self) {
        if !std::mem::replace(&mut self.has_lost_beat, true) {
            self.had_grace = false;
        }
    }

    /// Takes note that the client's way to the monitor was cut. Stops the count for as long as it
    /// takes not to reach `limit` before `until`, and says whether that was needed. A grace that
    /// delays nothing is not used up.
    pub(super) fn grant_grace(
        &mut self,
        now: Moment,
        cut: Cut,
        limit: Option<Duration>,
        until: Moment,
    ) -> bool {
        self.is_interrupted = true;
        self.open_cuts[cut as usize] = true;
        let Some(limit) = limit.filter(|_| !self.had_grace) else { return false };
        self.grace_until = self.grace_until.max(until);
        self.use_grace(now, limit, until)
    }

    /// Takes note of a new `limit`, and says whether that has a grace delay a level at last.
    pub(super) fn handle_new_limit(&mut self, now: Moment, limit: Duration) -> bool {
        !self.had_grace && now < self.grace_until && self.use_grace(now, limit, self.grace_until)
    }

    fn use_grace(&mut self, now: Moment, limit: Duration, until: Moment) -> bool {
        self.had_grace = self.moment_of(limit) < until;
        if self.had_grace {
            self.counted = self.elapsed(now);
            self.counts_from = now.max(until - limit.saturating_sub(self.counted));
        }
        self.had_grace
    }

    /// Takes note that the client's way is whole again at `cut`, and says whether all of it is.
    pub(super) fn mend(&mut self, cut: Cut) -> bool {
        std::mem::take(&mut self.open_cuts[cut as usize]) && !self.has_open_cut()
    }

    /// Has a grace that would last for longer end at `until`.
    pub(super) fn shorten_grace(&mut self, now: Moment, until: Moment) {
        let excess = self.grace_until.since(until);
        self.grace_until = self.grace_until - excess;
        self.counts_from = self.counts_from - excess.min(self.pause(now));
    }

    /// How much longer a grace stops the count.
    pub(super) fn pause(&self, now: Moment) -> Duration {
        self.counts_from.since(now)
    }

    /// How much is left of the grace, if the client has had it.
    pub(super) fn grace_left(&self, now: Moment) -> Option<Duration> {
        self.had_grace.then(|| self.grace_until.since(now))
    }

    /// How much is left of a grace that has delayed no level so far.
    pub(super) fn unused_grace(&self, now: Moment) -> Duration {
        if self.had_grace { Duration::ZERO } else { self.grace_until.since(now) }
    }

    /// Takes word that `counted` time has passed with no beat, if that is more than it has.
    pub(super) fn count_at_least(&mut self, now: Moment, counted: Duration) {
        if self.elapsed(now) < counted {
            self.counted = counted;
            self.counts_from = now;
        }
    }

    /// Has all the real time since the beat count, whatever was excused. A grace still holds levels back.
    pub(super) fn count_all(&mut self, now: Now) {
        self.counted = self.age(now);
        self.counts_from = now.counted;
    }

    /// Excuses all the time beyond `counted`, and allows another grace.
    pub(super) fn rewind(&mut self, now: Moment, counted: Duration) {
        self.counted = self.elapsed(now).min(counted);
        self.counts_from = now;
        self.had_grace = false;
    }
}
