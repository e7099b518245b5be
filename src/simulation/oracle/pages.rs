//! Whether what one receiver hears of one client is true, in order and in time.

use std::{
    collections::BTreeMap,
    time::{Duration, SystemTime},
};

use super::{Verdict, Watched, require};
use crate::simulation::{
    receiver::Told,
    settings::{Action, Ladder, rank_of},
};

/// How long a receiver may be wrong while nothing is in the way. It allows for a sweep.
const PATIENCE: Duration = Duration::from_secs(15);

/// What the oracle knows of the moment, beside the client itself.
#[derive(Clone, Copy)]
pub(crate) struct Circumstances {
    pub(crate) now: Duration,
    /// When the history began, by the monitor's wall clock, and now by the receiver's.
    pub(crate) epoch: SystemTime,
    pub(crate) receiver_time: SystemTime,
    /// Counts the faults after which a notice may come again.
    pub(crate) faults: u32,
}

impl Circumstances {
    /// The tick in which a monitor's clock said `wall`.
    pub(crate) fn time_of(&self, wall: SystemTime) -> Duration {
        Duration::from_millis(wall.duration_since(self.epoch).unwrap().as_millis() as u64)
    }
}

#[derive(Clone, Debug)]
struct Heard {
    id: String,
    is_firing: bool,
    level: String,
    /// Whether that is one of the action's levels.
    is_wanted: bool,
    time: Duration,
}

#[derive(Debug, Default)]
pub(crate) struct Pager {
    last: Option<Heard>,
    serial: u64,
    /// The ids so far, each with the count of faults when it last came.
    ids: BTreeMap<String, u32>,
    /// Alertmanager's alerts, by their labels: each one's level and end.
    alerts: BTreeMap<String, (String, SystemTime)>,
    /// Whether the monitor has had cause to forget this receiver's open incident.
    is_abandoned: bool,
    is_owed_goodbye: bool,
    /// Whether a notice may have been given up or sent elsewhere. It may then be told again where the
    /// client stands, and may never hear of a removal.
    may_have_lost: bool,
    is_wrong: bool,
    wrong_since: Option<Duration>,
}

impl Pager {
    /// Its action was removed or sent elsewhere.
    pub(crate) fn abandon(&mut self) {
        self.is_abandoned = true;
        self.wrong_since = None;
        self.is_owed_goodbye = false;
    }

    pub(crate) fn owe_goodbye(&mut self, is_owed: bool) {
        self.is_owed_goodbye = is_owed;
    }

    /// Alertmanager keeps nothing over a restart.
    pub(crate) fn lose_alerts(&mut self) {
        self.alerts.clear();
    }

    pub(crate) fn allow_loss(&mut self) {
        self.may_have_lost = true;
        self.is_owed_goodbye = false;
    }

    /// As of the last [`Self::check_state`].
    pub(crate) fn is_right(&self) -> bool {
        !self.is_wrong
    }

    pub(crate) fn hear(
        &mut self,
        told: Told,
        action: &Action,
        client: &Watched,
        at: Circumstances,
    ) -> Verdict {
        let (serial, heard) = match told {
            Told::Alert { labels, level, ends } => {
                return self.hear_alert(labels, level, ends, client, at);
            }
            Told::Notice { id, serial, is_firing, level, time } => (
                serial,
                Heard {
                    id,
                    is_firing,
                    is_wanted: action.levels.contains(&&*level),
                    level,
                    time: at.time_of(time),
                },
            ),
        };
        let since = self.last.as_ref().map_or(heard.time, |last| last.time.min(heard.time));
        self.check_resolution(&heard, client)?;
        if let Some(faults) = self.ids.insert(heard.id.clone(), at.faults) {
            require(faults < at.faults, 4, || format!("{heard:?} came again, with no fault"))?;
        } else if !client.was_split(since..=at.now) {
            require(serial > self.serial, 4, || format!("{heard:?} came after {:?}", self.last))?;
            self.check_truth(&heard, client)?;
            self.check_need(&heard, client)?;
        }
        self.serial = self.serial.max(serial);
        self.is_abandoned &= heard.is_firing;
        self.is_owed_goodbye &= heard.level != "departed";
        self.last = Some(heard);
        Ok(())
    }

    /// Call it every second. `is_free` says that nothing is in the way of the `action`'s notices,
    /// and `is_held` that a silence or the brake holds new pages.
    pub(crate) fn check_state(
        &mut self,
        action: &Action,
        client: &Watched,
        at: Circumstances,
        is_free: bool,
        is_held: bool,
    ) -> Verdict {
        let wrong = self.what_is_wrong(action, client, at, is_held);
        self.is_wrong = wrong.is_some();
        let Some((guarantee, problem)) = wrong.filter(|_| is_free) else {
            self.wrong_since = None;
            return Ok(());
        };
        let since = *self.wrong_since.get_or_insert(at.now);
        require(at.now < since + PATIENCE, guarantee, || {
            format!("{problem}, and it last heard {:?}", self.last)
        })
    }

    fn what_is_wrong(
        &self,
        action: &Action,
        client: &Watched,
        at: Circumstances,
        is_held: bool,
    ) -> Option<(u8, String)> {
        let firing = self.firing(at);
        if self.is_owed_goodbye && !is_held {
            return Some((1, "it is not told of a goodbye".to_owned()));
        }
        let ladder = client.ladders_since(Duration::MAX).next()?;
        let raised = client.seen().and_then(|seen| Some((seen, rank_of(ladder, &seen.level)?)));
        let Some((seen, rank)) = raised else {
            let since = self.last.as_ref().map_or(Duration::ZERO, |last| last.time);
            let was_removed =
                client.history.iter().any(|(time, to)| *time >= since && to == "forgotten")
                    || client.may_end_in_removed_level();
            let is_excused = self.is_abandoned || self.may_have_lost && was_removed;
            return (!firing.is_empty() && !is_excused)
                .then(|| (3, format!("it still has {firing:?} firing")));
        };
        let wanted = (1..=rank).rfind(|&rank| action.wants(ladder[rank - 1].0, seen.labels))?;
        // A level that the ladder has lost stands for any.
        let is_told =
            firing.iter().any(|level| rank_of(ladder, level).is_none_or(|told| told >= wanted));
        (!is_told && !is_held && client.is_surely_down())
            .then(|| (1, format!("it is not told that the client is {}", seen.level)))
    }

    fn firing(&self, at: Circumstances) -> Vec<&str> {
        let alerts = self.alerts.values().filter(|(_, ends)| *ends > at.receiver_time);
        let notice = self.last.iter().filter(|last| last.is_firing);
        alerts.map(|(level, _)| &**level).chain(notice.map(|last| &*last.level)).collect()
    }

    /// As Alertmanager does, an end that is still to come never brings an alert's end forward.
    fn hear_alert(
        &mut self,
        labels: String,
        level: String,
        ends: SystemTime,
        client: &Watched,
        at: Circumstances,
    ) -> Verdict {
        let (_, end) = self.alerts.entry(labels).or_insert((level.clone(), ends));
        let resolves = ends <= at.receiver_time;
        let was_firing = *end > at.receiver_time;
        *end = if resolves { ends } else { ends.max(*end) };
        let lasts = ends > at.receiver_time + Duration::from_secs(120);
        require(resolves || lasts, 3, || {
            format!("{level} neither resolves nor lasts until its repeat")
        })?;
        let has_left =
            |(time, to): &(Duration, String)| is_left(&level, to, client.ladders_since(*time));
        let is_true = !resolves
            || !was_firing
            || client.history.iter().any(has_left)
            || may_be_ahead_of_history(client, at.now);
        require(is_true, 3, || format!("{level} is resolved, and the client has never left it"))
    }

    /// Whatever leads there are, a client that has not been heard since it was paged for has not recovered.
    fn check_resolution(&self, heard: &Heard, client: &Watched) -> Verdict {
        let Some(open) =
            self.last.as_ref().filter(|last| last.is_firing && heard.level == "healthy")
        else {
            return Ok(());
        };
        let since = client.last_heard.min(heard.time);
        let has_cause = client.last_heard + PATIENCE >= open.time.min(heard.time)
            || client.has_changed_ladder(since.saturating_sub(PATIENCE), Duration::MAX);
        require(has_cause, 3, || format!("{heard:?} resolves {open:?}, with no beat"))
    }

    /// The client must have been where a notice says, when it says.
    fn check_truth(&self, heard: &Heard, client: &Watched) -> Verdict {
        let before = client.history.iter().rfind(|(time, _)| *time < heard.time);
        let then = client.history.iter().filter(|(time, _)| *time == heard.time);
        let is_told_of = |(_, level): &(Duration, String)| {
            let is_past = |ladder| matches!((rank_of(ladder, &heard.level), rank_of(ladder, level)), (Some(told), Some(rank)) if told < rank);
            *level == heard.level
                || heard.is_firing && client.ladders_since(heard.time).any(is_past)
        };
        let is_ahead_of_history =
            heard.level == "healthy" && may_be_ahead_of_history(client, heard.time);
        // A new lead may have a ladder that no query has shown yet.
        let is_by_unseen_ladder = heard.is_firing
            && client.has_failed_over(heard.time..=heard.time)
            && before.is_some_and(|(_, level)| {
                client.ladders_since(heard.time).any(|ladder| {
                    rank_of(ladder, level).is_some() && rank_of(ladder, &heard.level).is_none()
                })
            });
        require(
            before.into_iter().chain(then).any(is_told_of)
                || is_ahead_of_history
                || is_by_unseen_ladder,
            3,
            || format!("{heard:?} is not in the history"),
        )?;

        let open = self
            .last
            .as_ref()
            .filter(|last| last.is_firing && !heard.is_firing && !self.is_abandoned);
        // A level that is not the action's fires only for the sake of another, which may have ended.
        let open =
            open.filter(|open| open.is_wanted || !client.has_changed_ladder(open.time, heard.time));
        let is_resolved = open.is_none_or(|open| {
            let moves =
                client.history.iter().filter(|(time, _)| (open.time..heard.time).contains(time));
            let mut levels = moves.map(|(_, level)| level).chain([&heard.level]);
            levels.any(|level| is_left(&open.level, level, client.ladders_since(open.time)))
        });
        require(is_resolved, 3, || format!("{heard:?} resolves {open:?}"))
    }

    /// A page must be news, and for a client that is neither silenced nor beating again.
    fn check_need(&self, heard: &Heard, client: &Watched) -> Verdict {
        match self.last.as_ref().filter(|last| last.is_firing) {
            _ if !heard.is_firing || self.is_abandoned || self.may_have_lost => Ok(()),
            None => require(client.last_pageable >= heard.time, 2, || {
                format!("{heard:?} is for a silenced or live client")
            }),
            Some(last) => {
                let has_moved = client
                    .history
                    .iter()
                    .any(|(time, _)| (last.time..=heard.time).contains(time) && *time > last.time);
                let is_news = last.level != heard.level
                    || has_moved
                    || client.has_changed_ladder(last.time, heard.time)
                    || last.time == heard.time;
                require(is_news, 4, || format!("{heard:?} repeats {} under a new id", last.id))
            }
        }
    }
}

/// A new lead may have the last one's incident before it has the transition that began it, and end
/// it at `time` for a client that has been heard since.
fn may_be_ahead_of_history(client: &Watched, time: Duration) -> bool {
    let before = client.history.iter().rfind(|(earlier, _)| *earlier < time);
    client.has_failed_over(time..=time)
        && before.is_some_and(|&(earlier, _)| earlier <= client.last_heard)
}

/// Whether a client at `level` is clear of the level that was `told`, by any of its `ladders`.
fn is_left(told: &str, level: &str, mut ladders: impl Iterator<Item = Ladder>) -> bool {
    let is_lower = |ladder| matches!((rank_of(ladder, level), rank_of(ladder, told)), (Some(rank), Some(told)) if rank < told);
    ["healthy", "departed", "forgotten"].contains(&level) || ladders.any(is_lower)
}
