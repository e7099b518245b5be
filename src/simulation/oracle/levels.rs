//! Whether one client's level is what its beats have earned.

use std::{ops::RangeInclusive, time::Duration};

use super::{Verdict, crashes::Crashes, require, spans::Spans, timing::Timing};
use crate::simulation::settings::{DEPARTED_RETENTION, Labels, Ladder, Settings, Trigger, rank_of};

const SECOND: Duration = Duration::from_secs(1);

/// In a cluster: how long a beat may take to have its effect at the lead, and how long a new lead may
/// take to make up for what the last one had not passed on.
const LAG: Duration = Duration::from_secs(3);
const FAILOVER: Duration = Duration::from_secs(12);

/// How long a monitor may wait for a process that has lost the id to take it back.
const STANDBY: Duration = Duration::from_secs(5);

/// What a query says of a client.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Seen {
    pub(crate) level: String,
    pub(crate) labels: Labels,
    /// False if it is there only because it is expected.
    pub(crate) has_beaten: bool,
    /// That of the transition to its level.
    pub(crate) serial: u64,
}

#[derive(Debug)]
pub(crate) struct Watched {
    timing: Timing,
    crashes: Crashes,
    is_expected: bool,
    /// Whether the last beat was a goodbye, and whether a monitor on its own has just taken its death.
    has_said_goodbye: bool,
    has_just_died: bool,
    /// Whether it has reported its death since a lead was last asked.
    has_unseen_death: bool,
    /// When a proxy last took its stream with it.
    lost_proxy: Option<Duration>,
    /// When a monitor could last have taken it to have two processes.
    last_overlap: Option<Duration>,
    has_beaten_since_raised: bool,
    /// Whether something other than time has happened since it was last seen.
    has_news: bool,
    /// How long after a beat that may go on being so.
    lag: Duration,
    /// When it was last heard, and when someone last asked for it to be forgotten.
    pub(crate) last_heard: Duration,
    last_removal: Option<Duration>,
    /// When the beat that was last heard was sent.
    last_sent: Duration,
    /// The time of the last removal in its history.
    removed: Option<Duration>,
    /// The times in which a lead may have known less than the last, and in which it may have had two.
    failovers: Spans,
    splits: Spans,
    /// When each of those failovers began.
    lost_members: Vec<Duration>,
    seen: Option<Seen>,
    /// The last moment at which it was neither silenced nor beating.
    pub(super) last_pageable: Duration,
    /// The levels in its history, and the ladders that it has had, each with its time.
    pub(super) history: Vec<(Duration, String)>,
    ladders: Vec<(Duration, Ladder)>,
}

/// What happens to it.
impl Watched {
    pub(crate) fn new(interval: Duration, is_punctual: bool, is_expected: bool) -> Self {
        Self {
            timing: Timing::new(interval, is_punctual),
            crashes: Crashes::default(),
            is_expected,
            has_said_goodbye: false,
            has_just_died: false,
            has_unseen_death: false,
            lost_proxy: None,
            last_overlap: None,
            has_beaten_since_raised: false,
            has_news: false,
            lag: Duration::ZERO,
            last_heard: Duration::ZERO,
            last_removal: None,
            last_sent: Duration::ZERO,
            removed: None,
            failovers: Spans::default(),
            splits: Spans::default(),
            lost_members: Vec::new(),
            seen: None,
            last_pageable: Duration::ZERO,
            history: Vec::new(),
            ladders: Vec::new(),
        }
    }

    pub(crate) fn listen(&mut self, time: Duration) {
        self.timing.listen(time);
    }

    pub(crate) fn pass_unwatched(&mut self, time: Duration) {
        self.timing.pass_unwatched(time);
        self.last_overlap = self.last_overlap.map(|last| last + time);
    }

    /// A monitor has taken a message of this `instance`, which `continues` a stream or not.
    pub(crate) fn hear_from(&mut self, now: Duration, instance: u32, continues: bool) {
        if self.crashes.hear(now, instance, continues) && self.timing.may_seem_connected() {
            self.overlap(now);
        }
    }

    /// The beat that was just heard is a goodbye, which was sent `age` ago.
    pub(crate) fn hear_goodbye(&mut self, age: Duration, back_within: Option<Duration>) {
        self.has_said_goodbye = true;
        self.crashes.doubt();
        if let Some(time) = back_within {
            self.timing.leave(age, time);
        }
    }

    /// A monitor has taken a failure that was sent `age` ago. It `is_news` unless another has had it,
    /// or a later message.
    pub(crate) fn hear_failure(
        &mut self,
        now: Duration,
        age: Duration,
        is_fatal: bool,
        is_news: bool,
    ) {
        let is_cluster = self.timing.is_in_cluster;
        let has_rival = self.last_overlap.is_some_and(|time| now < time + 2 * STANDBY);
        let is_new =
            self.seen.as_ref().is_none_or(|seen| !seen.has_beaten || seen.level == "departed");
        if is_new
            || self.has_said_goodbye
            || self.may_be_removed()
            || self.has_failed_over(self.last_heard..=now)
        {
            self.timing.may_begin_anew();
        }
        self.has_news = true;
        self.timing.hear_report();
        if is_fatal {
            // An older process may still be there to take the id back.
            let is_sure = is_news && !self.has_failed_over(now..=now) && !has_rival;
            self.timing.hear_death(is_sure);
            self.has_just_died = is_sure && !is_cluster;
            self.has_unseen_death = is_cluster;
        }
        if !is_news {
            return;
        }
        // The next instance may have been quicker to reach the lead than the last one's report.
        if is_cluster && !is_fatal && now < self.last_heard + self.lag {
            self.timing.doubt_last_word();
        }
        if is_new {
            self.last_sent = now - age;
        }
        self.has_said_goodbye &= is_cluster;
        self.last_heard = now;
    }

    /// Two of its processes are running, or the end of one's stream has not got through.
    pub(crate) fn overlap(&mut self, now: Duration) {
        self.last_overlap = Some(now);
    }

    pub(crate) fn hear_break(&mut self) {
        self.timing.hear_break();
    }

    /// Its stream has broken, and it dials again within 2 s.
    pub(crate) fn lose_proxy(&mut self, now: Duration) {
        self.lost_proxy = Some(now);
        self.timing.break_streak();
    }

    /// The beat was sent `age` ago. One that was `held_up` by an outage shows that its client was cut off too.
    pub(crate) fn hear(
        &mut self,
        now: Duration,
        age: Duration,
        held_up: bool,
        has_lapsed_since: bool,
    ) {
        let was_cut_off = held_up || self.has_failed_over(now..=now);
        self.timing.hear(age, was_cut_off, has_lapsed_since);
        self.last_heard = now;
        self.last_sent = now - age;
        self.has_said_goodbye = false;
        self.crashes.hear_beat();
        self.has_beaten_since_raised = true;
        self.has_news = true;
    }

    pub(crate) fn note_pageable(&mut self, now: Duration, is_silenced: bool) {
        let is_beating = |&(_, ladder): &(_, Ladder)| {
            self.timing.most_counted() < self.timing.soonest(ladder, 1)
                && !self.timing.may_be_known_down()
                && !self.crashes.may_hold_level(now)
        };
        if !is_silenced && !self.ladders.last().is_some_and(is_beating) {
            self.last_pageable = now;
        }
    }

    pub(crate) fn lapse(&mut self) {
        self.timing.lapse();
    }

    /// Its way to the monitor is cut, and the monitor may fail to count so much `excused` time.
    pub(crate) fn cut_off(&mut self, excused: Duration) {
        self.timing.cut_off(excused);
    }

    pub(crate) fn forget(&mut self, now: Duration) {
        self.last_removal = Some(now);
        self.crashes.doubt();
        if self.is_expected && self.timing.is_in_cluster {
            self.timing.expect_anew(self.lag);
        }
    }

    /// The monitor has new settings, or has started anew.
    pub(crate) fn reconfigure(&mut self) {
        self.has_news = true;
        self.timing.break_streak();
    }

    /// A crash takes back what nobody has been told, which is all that is not in the history.
    pub(crate) fn crash(&mut self) {
        let level = self.level_in_history().to_owned();
        self.crashes.doubt();
        let labels = self.seen.as_ref().map(|seen| seen.labels).unwrap_or_default();
        let has_beaten = self.seen.as_ref().is_none_or(|seen| seen.has_beaten);
        let serial = self.seen.as_ref().map_or(0, |seen| seen.serial);
        if self.seen.as_ref().is_none_or(|seen| seen.level != level) {
            self.has_beaten_since_raised = true;
            if level == "departed" {
                self.timing.listen(DEPARTED_RETENTION);
            }
            self.timing.lose_count();
            self.timing.doubt_last_word();
        }
        self.seen = (level != "forgotten").then_some(Seen { level, labels, has_beaten, serial });
    }
}

/// What happens to a cluster.
impl Watched {
    pub(crate) fn watch_cluster(&mut self) {
        self.lag = LAG;
        self.timing.is_in_cluster = true;
    }

    /// It may have to move, and may have no lead for a moment.
    pub(crate) fn change_members(&mut self, now: Duration) {
        self.timing.cut_off(3 * SECOND);
        self.crashes.change_members(now);
    }

    /// Its lead, or the member that its beats came by, may have gone with no last word.
    pub(crate) fn fail_over(&mut self, now: Duration) {
        self.failovers.push(now.saturating_sub(SECOND)..=now + FAILOVER);
        self.timing.lose_beats();
        self.lost_members.push(now);
        // By then every observer has had it, and has saved it.
        if now < self.last_heard + FAILOVER {
            self.timing.doubt_last_word();
        }
    }

    /// It may have two leads, which hear different beats or have different settings.
    pub(crate) fn split(&mut self, now: Duration, until: Duration) {
        self.splits.push(now.saturating_sub(SECOND)..=until);
        self.timing.doubt_last_word();
        self.timing.break_streak();
    }

    /// No member can judge it just now, and it may have `grace` once one can.
    pub(crate) fn excuse_all(&mut self, grace: Duration) {
        self.timing.excuse_all(grace);
    }

    pub(crate) fn was_split(&self, time: RangeInclusive<Duration>) -> bool {
        self.splits.overlap(&time)
    }

    pub(crate) fn is_just_before_failover(&self, time: Duration) -> bool {
        self.lost_members.iter().any(|lost| (time..time + SECOND).contains(lost))
    }

    /// A split counts too.
    pub(crate) fn has_failed_over(&self, time: RangeInclusive<Duration>) -> bool {
        self.failovers.overlap(&time) || self.was_split(time)
    }
}

/// The checks.
impl Watched {
    /// Takes the next entry of its history.
    pub(crate) fn record(&mut self, time: Duration, from: &str, to: &str) -> Verdict {
        let last = self.level_in_history();
        let since = self.history.last().map_or(Duration::ZERO, |&(last, _)| last.min(time));
        // A removal may be asked of any member, and so may cross the lead's announcements.
        let is_crossed = self.last_removal.is_some_and(|removal| since < removal + self.lag);
        // A follower may hand the lead a client that retention has just removed there.
        let is_removed_again = to == "forgotten" && last == to && time < since + self.lag;
        // As the lead of a new client changes, its joining may be announced twice or not at all.
        let is_joining = self.timing.is_in_cluster
            && (from == "forgotten" && last == "healthy"
                || from == "healthy" && self.history.is_empty());
        require(
            from == last
                || is_crossed
                || is_removed_again
                || is_joining
                || self.has_failed_over(since..=time),
            5,
            || format!("the history goes from {from} to {to}, after {last}"),
        )?;
        if to == "forgotten" {
            self.removed = self.removed.max(Some(time));
            self.crashes.doubt();
        }
        let place = self.history.partition_point(|&(earlier, _)| earlier <= time);
        self.history.insert(place, (time, to.to_owned()));
        Ok(())
    }

    /// Takes the answer to a query. If the history `is_complete`, it must agree.
    pub(crate) fn see(
        &mut self,
        now: Duration,
        seen: Option<Seen>,
        settings: &Settings,
        is_complete: bool,
    ) -> Verdict {
        let is_expected_anew = self.timing.is_in_cluster
            && self.seen.as_ref().is_some_and(|before| before.has_beaten)
            && seen.as_ref().is_some_and(|seen| !seen.has_beaten);
        if is_expected_anew {
            self.see(now, None, settings, is_complete)?;
        }
        let before = std::mem::replace(&mut self.seen, seen.clone());
        let has_news = std::mem::take(&mut self.has_news) || now < self.last_heard + self.lag;
        let is_split = self.was_split(now..=now);
        let is_being_removed =
            self.last_removal.is_some_and(|removal| self.last_heard <= removal + self.lag);
        let level = seen.as_ref().map_or("forgotten", |seen| &seen.level);
        let recorded = self.level_in_history();
        require(!is_complete || level == recorded, 5, || {
            format!("it is {level}, and {recorded} in the history")
        })?;

        let Some(Seen { level, labels, has_beaten, serial }) = &seen else {
            // A new lead may take back an expected client that was removed, and remove it again.
            let is_unseen = self.is_expected && self.has_failed_over(now..=now);
            let Some(before) = before.filter(|_| !is_being_removed && !is_split && !is_unseen)
            else {
                return Ok(());
            };
            self.take_ladder(now, settings.ladder_for(before.labels));
            return self.check_removal(&before, settings);
        };
        if before.is_none() && !has_beaten {
            require(self.is_expected, 5, || "it is expected for no reason".to_owned())?;
            self.timing.expect_anew(self.lag);
        } else if before.is_none() && !has_news && !is_split {
            let is_heard =
                self.timing.is_in_cluster && Some(self.last_heard + self.lag) > self.removed;
            require(is_heard, 5, || "it is back, with no beat".to_owned())?;
        }
        let ladder = settings.ladder_for(*labels);
        // Its leads may have heard different last beats, and so have different labels.
        let may_differ = self.has_failed_over(self.last_heard..=self.last_heard)
            && before.as_ref().is_some_and(|before| before.labels != *labels);
        self.has_beaten_since_raised |= may_differ;
        self.take_ladder(now, ladder);
        let from = before.as_ref().map_or("healthy", |before| &before.level);
        self.check_lateness(now, ladder, level, settings)?;
        let is_at_top = rank_of(ladder, level) == Some(ladder.len());
        require(!std::mem::take(&mut self.has_just_died) || is_at_top, 1, || {
            format!("it has reported its death, and is {level}")
        })?;
        // A new lead may lack the last one's last transition.
        let is_behind = before.as_ref().is_some_and(|before| *serial < before.serial)
            && self.has_failed_over(now..=now);
        if is_split || is_behind {
            self.has_beaten_since_raised = true;
            return Ok(());
        }
        // The lead may take a new beat before it hears of the removal.
        let is_crossed = self.last_removal.is_some_and(|removal| now < removal + self.lag);
        if is_crossed && before.is_none() {
            self.has_beaten_since_raised = true;
            return Ok(());
        }
        let has_cause =
            has_news || self.has_failed_over(now..=now) || is_being_removed && !has_beaten;
        self.check_change(now, ladder, from, level, has_cause)?;
        self.has_unseen_death &= now < self.last_heard + self.lag;
        self.check_level(now, ladder, level)
    }

    /// Takes word that members have it and none leads it. That must not last.
    pub(crate) fn see_no_lead(&self, now: Duration, settings: &Settings) -> Verdict {
        let Some(Seen { level, labels, .. }) = &self.seen else { return Ok(()) };
        self.check_lateness(now, settings.ladder_for(*labels), level, settings)
    }

    fn take_ladder(&mut self, now: Duration, ladder: Ladder) {
        if self.ladders.last().is_none_or(|(_, last)| *last != ladder) {
            self.ladders.push((now, ladder));
            self.timing.change_ladder();
        }
    }

    fn check_removal(&self, before: &Seen, settings: &Settings) -> Verdict {
        let ladder = settings.ladder_for(before.labels);
        let length = self.timing.most_counted();
        let is_due = match &*before.level {
            "departed" if !self.timing.is_surely_awaited() => length >= DEPARTED_RETENTION,
            _ => {
                !self.is_expected
                    && length >= self.timing.soonest(ladder, ladder.len()) + settings.retention
            }
        };
        // Beats that were held up bring back a client that was removed since, until that is known.
        let is_stale = self.timing.is_in_cluster
            && Some(self.last_sent) < self.removed
            && self.removed <= Some(self.last_heard);
        require(is_due || is_stale, 3, || {
            format!("it was forgotten at {}, {length:?} after a beat", before.level)
        })
    }

    fn check_change(
        &mut self,
        now: Duration,
        ladder: Ladder,
        from: &str,
        to: &str,
        has_news: bool,
    ) -> Verdict {
        let length = self.timing.since_beat();
        let rank = rank_of(ladder, to).unwrap_or(0);
        let is_lower =
            |ladder| rank_of(ladder, to).is_some_and(|rank| Some(rank) < rank_of(ladder, from));
        let falls_by_old_ladder =
            self.ladders.iter().nth_back(1).is_some_and(|&(_, old)| is_lower(old));
        let falls = rank < rank_of(ladder, from).unwrap_or(0) || falls_by_old_ladder;
        require(has_news || !falls, 5, || format!("it fell from {from} to {to} with no cause"))?;
        let is_held = !self.timing.is_in_cluster
            && self.crashes.must_hold_level(now)
            && !self.has_changed_ladder(now, now);
        require(!(falls && to == "healthy" && is_held), 5, || {
            format!("it keeps restarting, and went from {from} to healthy")
        })?;
        if from == to || falls || rank == 0 {
            return Ok(());
        }
        // A member that takes the lead announces what another ladder has made of a level meanwhile.
        let is_renamed =
            !["healthy", "departed"].contains(&from) && rank_of(ladder, from).is_none();
        // One that has stalled brings what it had announced just before.
        let is_old = |(time, level): &(Duration, String)| level == to && *time < self.last_heard;
        let is_late_news = self.has_failed_over(now..=now)
            && (is_renamed && self.has_beaten_since_raised
                || self.history.last().is_some_and(is_old));
        let is_by_loop =
            self.crashes.may_raise_level(now) || is_renamed && self.crashes.may_hold_level(now);
        let may_be_beating = is_by_loop || is_late_news || self.has_unseen_death;
        if may_be_beating || self.timing.may_be_known_down() {
            self.has_beaten_since_raised |= may_be_beating || self.timing.may_have_crossed_beat();
            return Ok(());
        }
        if from == "healthy" {
            self.has_beaten_since_raised = self.timing.may_have_crossed_beat();
        }
        let is_earned = self.timing.most_counted() >= self.timing.soonest(ladder, rank);
        require(is_earned, 5, || {
            format!("it went from {from} to {to} only {length:?} after a beat")
        })?;
        let is_rise = from == "healthy" || rank_of(ladder, from).is_some();
        // A monitor cannot tell the loss of a proxy from a death, unless the client is punctual.
        let has_lost_proxy =
            self.lost_proxy.is_some_and(|time| self.last_sent <= time + self.lag + 2 * SECOND);
        let is_by_phi = ladder.iter().all(|(_, trigger)| matches!(trigger, Trigger::Phi(_)));
        let is_excused = is_rise
            && (self.timing.is_owed_grace() && !has_lost_proxy
                || self.timing.is_owed_redial() && is_by_phi);
        require(!is_excused, 2, || format!("it was cut off, and is {to} after only {length:?}"))
    }

    fn check_lateness(
        &self,
        now: Duration,
        ladder: Ladder,
        level: &str,
        settings: &Settings,
    ) -> Verdict {
        let length = self.timing.since_beat();
        let counted = self.timing.surely_counted();
        // In a split, it is enough that one side has been in time.
        let since_beat = self.history.iter().filter(|(time, _)| *time >= self.last_sent);
        let since_beat = since_beat.filter(|_| self.was_split(now..=now));
        let reached: Vec<_> = since_beat.map(|(_, level)| &**level).chain([level]).collect();
        if reached.contains(&"forgotten") {
            return Ok(());
        }
        if level == "departed" {
            let awaited = self.timing.back_within().unwrap_or_default();
            let limit = if self.timing.is_surely_awaited() {
                awaited
            } else {
                awaited.max(DEPARTED_RETENTION)
            };
            return require(counted <= limit, 6, || {
                format!("it is kept {length:?} after its goodbye")
            });
        }
        let rank = reached.iter().filter_map(|level| rank_of(ladder, level)).max().unwrap_or(0);
        if rank < ladder.len() {
            let is_in_time = counted <= self.timing.latest(ladder, rank + 1);
            require(is_in_time, 1, || {
                format!("it is still {level}, {length:?} after its last beat")
            })?;
        }
        let last_news = self.timing.latest(ladder, ladder.len()).max(self.timing.last_report());
        let is_kept_rightly = self.is_expected || counted <= last_news + settings.retention;
        require(is_kept_rightly, 6, || format!("it is kept {length:?} after its last beat"))
    }

    fn check_level(&self, now: Duration, ladder: Ladder, level: &str) -> Verdict {
        let length = self.timing.since_beat();
        let rank = rank_of(ladder, level).unwrap_or(0);
        let is_known = rank > 0 || ["healthy", "departed"].contains(&level);
        require(is_known, 5, || format!("{level} is not on its ladder"))?;
        if rank > 0 {
            let is_earned = self.has_beaten_since_raised
                || self.timing.may_be_known_down()
                || self.crashes.may_hold_level(now)
                || self.timing.most_counted() >= self.timing.soonest(ladder, rank);
            require(is_earned, 5, || {
                format!("it is left at {level}, only {length:?} after a beat")
            })?;
            require(!self.timing.has_recovered() || self.crashes.may_hold_level(now), 5, || {
                format!("it beats on time, and is still {level}")
            })?;
        }
        Ok(())
    }
}

/// What follows.
impl Watched {
    pub(crate) fn seen(&self) -> Option<&Seen> {
        self.seen.as_ref()
    }

    /// Whether it has been removed, and a member that still has it may not have heard of that.
    pub(crate) fn may_be_left_over(&self, now: Duration, is_led_there: bool, seen: &Seen) -> bool {
        let is_added_again = self.is_expected && !seen.has_beaten;
        let is_last = |&removed: &Duration| {
            removed > self.last_heard
                && (self.level_in_history() == "forgotten"
                    || !is_added_again && self.may_end_in_removed_level())
        };
        self.removed.filter(is_last).is_some_and(|removed| {
            !is_led_there
                || now < removed + self.lag && !is_added_again
                || self.was_split(now..=now)
        })
    }

    /// Whether its history has a removal since it was last heard, or just before.
    pub(crate) fn may_be_removed(&self) -> bool {
        let mut recent =
            self.history.iter().rev().take_while(|(time, _)| *time + self.lag >= self.last_sent);
        recent.any(|(_, level)| level == "forgotten")
    }

    /// Whether the last level in its history may be from a lead that had not heard of a removal.
    pub(crate) fn may_end_in_removed_level(&self) -> bool {
        let last_level = self.history.iter().rfind(|(_, level)| level != "forgotten");
        last_level.zip(self.removed).is_some_and(|(&(time, _), removed)| {
            removed <= time && (time < removed + self.lag || self.has_failed_over(removed..=time))
        })
    }

    /// Whether it has got another ladder between `start` and `end`.
    pub(super) fn has_changed_ladder(&self, start: Duration, end: Duration) -> bool {
        self.ladders.iter().any(|&(since, _)| start <= since && since <= end)
    }

    /// Those that it has had at `time` or since.
    pub(super) fn ladders_since(&self, time: Duration) -> impl Iterator<Item = Ladder> {
        let first = self.ladders.iter().rposition(|&(since, _)| since < time).unwrap_or(0);
        self.ladders[first..].iter().map(|&(_, ladder)| ladder)
    }

    /// Whether its level is the one that it will keep.
    pub(crate) fn has_settled(&self, is_alive: bool) -> bool {
        let top = self.ladders.last().and_then(|(_, ladder)| ladder.last()).map(|(name, _)| *name);
        match self.seen.as_ref().map(|seen| &*seen.level) {
            level if is_alive => level == Some("healthy"),
            level => level.is_none() || level == top,
        }
    }

    /// Whether nobody could take it to be beating again.
    pub(super) fn is_surely_down(&self) -> bool {
        let is_missed = |&(_, ladder): &(_, Ladder)| {
            self.timing.surely_counted() > self.timing.latest(ladder, 1)
        };
        !self.has_beaten_since_raised || self.ladders.last().is_some_and(is_missed)
    }

    fn level_in_history(&self) -> &str {
        self.history.last().map_or("forgotten", |(_, level)| level)
    }
}
