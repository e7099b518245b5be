//! How much time with no beat the monitor may have counted against one client, and how much it takes
//! to reach a level. Each is a range.

use std::time::Duration;

use crate::simulation::settings::{EXPECTED_WITHIN, GRACE, Ladder, Trigger};

const SECOND: Duration = Duration::from_secs(1);

/// How far the monitor's count may be from the oracle's with no cause: a beat's wait at a relay, the
/// time that a stall takes to settle, and the ticks of both.
const EARLY: Duration = Duration::from_millis(400);
const LATE: Duration = Duration::from_millis(700);

/// How long a lead may take to announce a level, once the other observers have confirmed it.
const ANNOUNCING: Duration = Duration::from_millis(300);

/// A punctual client's broken stream brings no level for this long.
const REDIAL_TIME: Duration = Duration::from_secs(4);

/// A client that beats on time for this many beats must be healthy.
const BEATS_TO_RECOVER: u32 = 8;

/// What has happened to a client since the monitor last took a beat of its.
#[derive(Debug, Default)]
struct Quiet {
    /// The time in which the monitor was listening.
    length: Duration,
    /// How much of that the monitor may have failed to count.
    excused: Duration,
    /// How much more than that it may have counted, since the beat was on its way or has been lost.
    unseen: Duration,
    /// In a cluster: how much may have been counted when that beat came, and whether by its own fault.
    gap_before: Duration,
    had_lapsed_before: bool,
    /// Whether it has had its way to the monitor cut, and so may have had a grace.
    was_cut_off: bool,
    /// How much had been counted when it last got another ladder, on which it may have a grace yet.
    before_ladder: Option<Duration>,
    /// Whether it has itself failed to beat.
    has_lapsed: bool,
    /// The length at which its stream first broke, if it is punctual.
    broke: Option<Duration>,
    has_stream_ended: bool,
    /// Whether it has reported its death, and the length at which that surely counted.
    may_have_died: bool,
    died: Option<Duration>,
    /// The length at which it last reported a failure.
    reported: Duration,
    away: Option<Absence>,
}

/// A goodbye that names a time.
#[derive(Clone, Copy, Debug)]
struct Absence {
    back_within: Duration,
    /// False if the monitor may have lost it, or heard more since.
    is_sure: bool,
}

#[derive(Debug)]
pub(super) struct Timing {
    pub(super) is_in_cluster: bool,
    /// The one that it declares, and the one that the monitor expects.
    declared: Duration,
    interval: Duration,
    is_punctual: bool,
    quiet: Quiet,
    /// In a cluster, a lead may be acting on what it was told before the last beat.
    was_down_before: bool,
    timely_beats: u32,
    /// How many gaps in a row were long, and the slower pace that the monitor may have taken them for.
    long_gaps: u32,
    pace: Duration,
}

/// What happens to the client.
impl Timing {
    pub(super) fn new(interval: Duration, is_punctual: bool) -> Self {
        Self {
            is_in_cluster: false,
            declared: interval,
            interval,
            is_punctual,
            quiet: Quiet::default(),
            was_down_before: false,
            timely_beats: 0,
            long_gaps: 0,
            pace: Duration::ZERO,
        }
    }

    pub(super) fn listen(&mut self, time: Duration) {
        self.quiet.length += time;
    }

    /// Time passes in which no monitor listens. Only a client's own deadline counts that.
    pub(super) fn pass_unwatched(&mut self, time: Duration) {
        if self.quiet.away.is_some() {
            self.quiet.unseen += time;
        }
    }

    /// The last beat was a goodbye that was sent `age` ago.
    pub(super) fn leave(&mut self, age: Duration, back_within: Duration) {
        self.quiet.away = Some(Absence { back_within, is_sure: true });
        self.quiet.unseen = self.quiet.unseen.max(age);
    }

    pub(super) fn hear_break(&mut self) {
        self.quiet.has_stream_ended = true;
        if self.is_punctual {
            self.quiet.broke.get_or_insert(self.quiet.length);
        }
    }

    pub(super) fn hear_report(&mut self) {
        self.lapse();
        self.quiet.reported = self.quiet.length;
    }

    pub(super) fn hear_death(&mut self, is_sure: bool) {
        self.quiet.may_have_died = true;
        if is_sure {
            self.quiet.died.get_or_insert(self.quiet.length);
        }
    }

    /// A failure may be what the client joins or comes back with, so that the count begins there.
    pub(super) fn may_begin_anew(&mut self) {
        self.quiet.excused = self.quiet.excused.max(self.quiet.length);
        self.interval = self.declared;
        self.doubt_last_word();
    }

    /// The monitor may have lost the client's goodbye or its report of its death.
    pub(super) fn doubt_last_word(&mut self) {
        self.quiet.died = None;
        if let Some(away) = &mut self.quiet.away {
            away.is_sure = false;
        }
    }

    /// The beat was sent `age` ago.
    pub(super) fn hear(&mut self, age: Duration, was_cut_off: bool, has_lapsed: bool) {
        let is_timely = self.quiet.length <= self.declared + EARLY / 2;
        let is_spaced = self.quiet.length >= self.declared / 2;
        self.note_pace(is_timely);
        self.timely_beats = if is_timely { self.timely_beats + u32::from(is_spaced) } else { 0 };
        let new = Quiet { was_cut_off, has_lapsed, ..Quiet::default() };
        let before = std::mem::replace(&mut self.quiet, new);
        if self.is_in_cluster {
            let was_down = before.may_have_died || before.broke.is_some() || before.away.is_some();
            self.was_down_before = was_down || self.was_down_before && before.length <= ANNOUNCING;
            self.quiet.unseen = age;
            self.quiet.gap_before = before.length + before.unseen + EARLY;
            self.quiet.had_lapsed_before = before.has_lapsed;
        }
        self.interval = self.declared;
    }

    /// Three long gaps in a row may be a lasting slower pace, until many that are short undo that.
    fn note_pace(&mut self, is_timely: bool) {
        if !is_timely {
            self.long_gaps += 1;
        } else if !self.quiet.was_cut_off {
            self.long_gaps = 0;
        }
        if self.long_gaps >= 3 {
            self.pace = self.pace.max(self.quiet.length);
        } else if self.timely_beats > 20 {
            self.pace = Duration::ZERO;
        }
    }

    /// The beats so far may not count toward a recovery.
    pub(super) fn break_streak(&mut self) {
        self.timely_beats = 0;
    }

    pub(super) fn lapse(&mut self) {
        self.quiet.has_lapsed = true;
        self.break_streak();
    }

    pub(super) fn cut_off(&mut self, excused: Duration) {
        self.quiet.was_cut_off = true;
        self.quiet.excused += excused;
        self.break_streak();
    }

    /// The monitor may have lost its whole count.
    pub(super) fn lose_count(&mut self) {
        self.quiet.excused += self.quiet.length;
    }

    /// The same, and it may give `grace` when it begins again.
    pub(super) fn excuse_all(&mut self, grace: Duration) {
        self.cut_off(Duration::ZERO);
        self.quiet.excused = self.quiet.excused.max(self.quiet.length + grace);
    }

    /// Its lead may lack its last two beats, and count from before a long gap that has just ended.
    pub(super) fn lose_beats(&mut self) {
        self.quiet.unseen += 2 * self.declared;
        if self.may_have_crossed_beat() {
            self.quiet.unseen = self.quiet.unseen.max(self.quiet.gap_before);
            self.quiet.has_lapsed |= self.quiet.had_lapsed_before;
        }
    }

    pub(super) fn change_ladder(&mut self) {
        self.quiet.before_ladder = Some(self.quiet.length.saturating_sub(self.quiet.excused));
    }

    /// It was removed, and is back only because it is expected. A lead may `lag` behind that.
    pub(super) fn expect_anew(&mut self, lag: Duration) {
        self.interval = SECOND;
        self.quiet = Quiet { excused: EXPECTED_WITHIN + lag, has_lapsed: true, ..Quiet::default() };
        if self.is_in_cluster {
            // Each observer begins to wait for it by itself, and may have done so long before it led.
            self.quiet.unseen = 60 * SECOND;
            self.quiet.was_cut_off = true;
        }
    }
}

/// What follows.
impl Timing {
    /// How long the monitor has been listening.
    pub(super) fn since_beat(&self) -> Duration {
        self.quiet.length
    }

    pub(super) fn has_recovered(&self) -> bool {
        self.timely_beats >= BEATS_TO_RECOVER && self.quiet.length <= self.declared
    }

    /// Whether it is quiet only because it was cut off, and has not had time to come back.
    pub(super) fn is_owed_grace(&self) -> bool {
        let Quiet { was_cut_off, has_lapsed, had_lapsed_before, .. } = self.quiet;
        let has_lapsed = has_lapsed || self.may_have_crossed_beat() && had_lapsed_before;
        was_cut_off && !has_lapsed && self.most_counted() < GRACE
    }

    /// Whether a lead may be acting on what the observers knew just before its last beat.
    pub(super) fn may_have_crossed_beat(&self) -> bool {
        self.is_in_cluster && self.quiet.length <= ANNOUNCING
    }

    /// Whether its stream broke when it was on time, and it has not had time to dial again.
    pub(super) fn is_owed_redial(&self) -> bool {
        let Quiet { length, was_cut_off, has_lapsed, broke, .. } = self.quiet;
        let time = REDIAL_TIME.min(4 * self.declared);
        let is_recent = |broke| broke <= self.declared && length + EARLY < broke + time;
        !was_cut_off && !has_lapsed && self.declared >= SECOND && broke.is_some_and(is_recent)
    }

    /// Whether some monitor may not know that the stream of its last beat has ended.
    pub(super) fn may_seem_connected(&self) -> bool {
        !self.quiet.has_stream_ended || self.is_in_cluster
    }

    /// Whether a lead may know it to be down, whatever the time since its last beat.
    pub(super) fn may_be_known_down(&self) -> bool {
        self.quiet.may_have_died
            || self.quiet.away.is_some_and(|away| away.back_within <= self.most_counted())
            || self.was_down_before && self.may_have_crossed_beat()
    }

    /// The time after its last beat at which it last reported a failure.
    pub(super) fn last_report(&self) -> Duration {
        self.quiet.reported
    }

    /// The time within which it must be back, if it has named one.
    pub(super) fn back_within(&self) -> Option<Duration> {
        self.quiet.away.map(|away| away.back_within)
    }

    pub(super) fn is_surely_awaited(&self) -> bool {
        self.quiet.away.is_some_and(|away| away.is_sure)
    }

    /// The most time with no beat that the monitor may be acting on.
    pub(super) fn most_counted(&self) -> Duration {
        let Quiet { length, unseen, gap_before, .. } = self.quiet;
        let before = if self.may_have_crossed_beat() { gap_before } else { Duration::ZERO };
        before.max(length + unseen + EARLY)
    }

    /// The time since its last beat that the monitor must have counted. A client that was cut off
    /// gets one grace, and a restart may come before the monitor has noticed that it is overdue.
    pub(super) fn surely_counted(&self) -> Duration {
        let grace = if self.quiet.was_cut_off {
            GRACE + 4 * self.interval.max(self.pace) + SECOND
        } else {
            Duration::ZERO
        };
        let counted = self.quiet.length.saturating_sub(LATE + grace + self.quiet.excused);
        // What a new ladder has earned may wait for a grace, or for the other observers.
        let may_wait = self.quiet.was_cut_off || self.is_in_cluster;
        if may_wait && Some(counted) <= self.quiet.before_ladder { Duration::ZERO } else { counted }
    }

    /// The least time in which a client reaches `rank`. On a perfect link, phi 8 takes six intervals.
    pub(super) fn soonest(&self, ladder: Ladder, rank: usize) -> Duration {
        let unit = if self.is_punctual { self.interval.min(SECOND) } else { self.interval };
        let by_beats = match ladder[rank - 1].1 {
            Trigger::Phi(phi) => {
                let by_break = self.quiet.broke.map_or(Duration::MAX, |broke| broke + REDIAL_TIME);
                by_break
                    .saturating_sub(self.quiet.excused)
                    .min(self.interval - unit + unit * phi / 2)
            }
            Trigger::Seconds(seconds) => Duration::from_secs(seconds),
        };
        match self.quiet.away {
            _ if self.quiet.may_have_died => Duration::ZERO,
            Some(Absence { back_within, is_sure: true }) => back_within,
            Some(Absence { back_within, .. }) => back_within.min(by_beats),
            None => by_beats,
        }
    }

    /// The most. Phi 8 comes within 15 s or 20 intervals, and phi 12 a third later.
    pub(super) fn latest(&self, ladder: Ladder, rank: usize) -> Duration {
        let longest_wait = (15 * SECOND).max(20 * self.interval.max(self.pace));
        let by_beats = match ladder[rank - 1].1 {
            Trigger::Phi(..=8) => longest_wait,
            Trigger::Phi(_) => longest_wait * 4 / 3,
            Trigger::Seconds(seconds) => Duration::from_secs(seconds),
        };
        match self.quiet.away {
            Some(Absence { back_within, is_sure: true }) => back_within,
            Some(Absence { back_within, .. }) => back_within.max(by_beats),
            None => self.quiet.died.map_or(by_beats, |died| died.min(by_beats)),
        }
    }
}
