//! What one action has been told of one client, and the one function that decides what to tell it
//! next.
//!
//! An action hears of a client entering its levels, and of the client coming down from them. A
//! level that is held is told late if the client is still there, and never if it has left. A
//! recovery is never held, since a receiver that was told of the trouble is waiting for it.
//!
//! A level that was told ends only when the client leaves it. It does not end because the action's
//! levels or labels, or the client's, have changed.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::ClientState;
use crate::{
    actions::notice::{ClientNotice, ID_SEPARATOR, RecordedTransition},
    config::Action,
    monitor::{FORGOTTEN, Labels, LevelName},
};

/// The action's levels that the client has entered and not left, lowest first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Incident(Vec<Step>);

/// A goodbye is told once and has no end, so it is a step only for as long as it is held.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Step {
    entered: RecordedTransition,
    /// Whether the receiver may be waiting for its end: a notice was made of it or of a higher level,
    /// here or by another monitor.
    told: bool,
    /// Whether that notice must be sent again, since the receiver may not have it.
    #[serde(default)]
    resend: bool,
    /// Whether another level has been told since, by a ladder that lacked this one.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_superseded: bool,
}

impl Step {
    fn new(entered: RecordedTransition) -> Self {
        Self { entered, told: false, resend: false, is_superseded: false }
    }

    fn is_owed(&self) -> bool {
        !self.told || self.resend
    }

    fn is_goodbye(&self) -> bool {
        self.entered.rank == 0
    }
}

impl Incident {
    /// Brings the incident into line with the client's `state`, and gives the notices that tell
    /// `action` of the difference. With no `state`, the client is taken to be where it was.
    /// `is_held` says of the client's labels whether a silence or the brake holds new trouble back.
    pub(crate) fn reconcile(
        &mut self,
        action: &Action,
        state: Option<&ClientState>,
        is_held: impl Fn(&Labels) -> bool,
    ) -> Vec<ClientNotice> {
        let mut notices = Vec::new();
        if let Some(state) = state {
            self.enter_levels(action, state);
            notices.extend(self.leave_levels(state));
        }
        if state.is_some_and(|state| state.is_recovering) {
            return notices;
        }
        let labels = state.and_then(ClientState::labels);
        for step in &mut self.0 {
            let is_in_doubt =
                step.told && state.is_some_and(|state| state.is_below(&step.entered.to));
            if step.is_owed() && !is_in_doubt && !is_held(labels.unwrap_or(&step.entered.labels)) {
                step.told = true;
                step.resend = false;
                notices.push(ClientNotice::entering(step.entered.clone()));
            }
        }
        if let Some((state, last)) = state.zip(notices.last().filter(|notice| notice.firing)) {
            for step in &mut self.0 {
                let is_last = step.entered.id == last.transition.id;
                step.is_superseded =
                    step.told && !is_last && state.rank_of(&step.entered.to).is_none();
            }
        }
        self.0.retain(|step| !(step.is_goodbye() && step.told));
        notices
    }

    /// Makes the steps that are yet to be told those that `action` wants to hear of.
    fn enter_levels(&mut self, action: &Action, state: &ClientState) {
        let now = &state.transition;
        let mut wanted = state.levels();
        let has_departed = now.to == LevelName::Departed.as_str();
        let has_goodbye = self.0.iter().any(Step::is_goodbye);
        if has_departed && (state.is_announced || has_goodbye) || now.to == FORGOTTEN && has_goodbye
        {
            wanted.push(LevelName::Departed.as_str());
        }
        let is_selected = state.labels().is_none_or(|labels| labels.matches(&action.selector));
        wanted.retain(|&level| {
            is_selected && action.levels.iter().any(|name| name.as_str() == level)
        });

        self.0.retain(|step| step.told || wanted.contains(&step.entered.to.as_str()));
        let last_told = self.firing().map(|entered| entered.time).max();
        let highest = wanted.last().copied();
        for level in wanted {
            let Some(step) = self.0.iter_mut().find(|step| step.entered.to == level) else {
                self.0.push(Step::new(state.entering(level)));
                continue;
            };
            let is_stale = step.resend || Some(step.entered.time) < last_told;
            let is_regained = step.is_superseded && Some(level) == highest && !state.is_recovering;
            if step.told && (is_stale && state.is_entering(level) || is_regained) {
                // It is back at a level that is not the last of which the receiver has heard.
                step.is_superseded = false;
                let labels = step.entered.labels.clone();
                step.entered = RecordedTransition { labels, ..state.entering(level) };
                step.resend = true;
            } else if let Some(labels) = state.labels().filter(|_| !step.told) {
                step.entered.labels = labels.clone();
                if !now.failure.is_empty() {
                    step.entered.failure.clone_from(&now.failure);
                }
            }
        }

        // A receiver that has heard of a level is not then paged for a lower one.
        self.0.sort_by_key(|step| state.rank_of(&step.entered.to));
        let is_on_ladder = |step: &Step| state.rank_of(&step.entered.to).is_some();
        let highest_told = self.0.iter().rposition(|step| !step.is_owed() && is_on_ladder(step));
        for step in &mut self.0[..highest_told.unwrap_or(0)] {
            step.told = true;
        }
    }

    /// Ends the levels that were told and that the client has left.
    fn leave_levels(&mut self, state: &ClientState) -> Option<ClientNotice> {
        let is_left =
            |step: &mut Step| step.told && !state.may_be_higher && state.is_below(&step.entered.to);
        let left: Vec<_> = self.0.extract_if(.., is_left).collect();
        let is_again = left.iter().any(|step| step.resend);
        let ends: Vec<_> = left.into_iter().map(|step| step.entered).collect();
        let highest = ends.last()?;
        let mut transition = state.transition.clone();
        if is_again && !state.is_announced {
            // The receiver may have had this id before, and would drop it as a repeat.
            transition.id = format!("{}{ID_SEPARATOR}{}", transition.id, highest.id);
        }
        if transition.from.is_empty() {
            transition.from.clone_from(&highest.to);
        }
        if !state.is_announced && state.labels().is_none() {
            transition.labels = highest.labels.clone();
        }
        // This notice says where the client stands, so it tells of a goodbye too, and nothing that
        // was told before need be sent again.
        self.0.retain(|step| !step.is_goodbye());
        for step in &mut self.0 {
            step.resend = false;
            // A receiver would drop a later notice with this one's id as a repeat.
            if step.entered.id == transition.id {
                step.entered.id = format!("{}{ID_SEPARATOR}{}", transition.id, step.entered.rank);
            }
        }
        let remaining = self.firing().cloned().collect();
        Some(ClientNotice { remaining, ..ClientNotice::new(transition, ends) })
    }

    /// Takes note that the receiver may know nothing of what it was told.
    pub(crate) fn resend(&mut self) {
        for step in &mut self.0 {
            step.resend = step.told;
        }
    }

    /// Takes note that `notice` was given up, so that the receiver may still be waiting for the end of
    /// its levels. If it `was_last` in the client's queue, all that is open is owed again too. Nothing
    /// more is owed for a client that was removed.
    pub(crate) fn take_back(&mut self, notice: &ClientNotice, was_last: bool) {
        if notice.transition.to == FORGOTTEN {
            return;
        }
        if was_last {
            self.resend();
        }
        self.add_ended(notice);
    }

    /// Takes note that the receiver may still be waiting for the end of the levels that `notice` ends.
    pub(crate) fn add_ended(&mut self, notice: &ClientNotice) {
        for ended in &notice.ends {
            self.add_told_level(ended, |own| own.to == ended.to);
        }
    }

    /// The same, for the level that `notice` enters.
    pub(crate) fn add_entered(&mut self, ClientNotice { transition, firing, .. }: &ClientNotice) {
        if *firing {
            self.add_told_level(transition, |own| own.to == transition.to);
        }
    }

    /// The same, for the levels that `other` has told. To Alertmanager, one level with two sets of
    /// labels is two alerts.
    pub(crate) fn add_told(&mut self, other: &Self) {
        for told in other.firing() {
            self.add_told_level(told, |own| own.to == told.to && own.labels == told.labels);
        }
    }

    fn add_told_level(
        &mut self,
        entered: &RecordedTransition,
        is_same: impl Fn(&RecordedTransition) -> bool,
    ) {
        if let Some(step) = self.0.iter_mut().find(|step| is_same(&step.entered)) {
            step.resend = step.is_owed();
            step.told = true;
        } else {
            self.0.push(Step { told: true, resend: true, ..Step::new(entered.clone()) });
        }
    }

    /// Like [`Self::resend`], under ids that no receiver can take for repeats. `mark` must be new.
    pub(crate) fn tell_anew(&mut self, mark: u64) {
        for Step { entered, resend, .. } in self.0.iter_mut().filter(|step| step.told) {
            let stem = entered.id.split(ID_SEPARATOR).next().unwrap_or_default();
            entered.id = format!("{stem}{ID_SEPARATOR}{}{ID_SEPARATOR}{mark}", entered.rank);
            *resend = true;
        }
    }

    /// Whether a receiver that was told of either would know the same.
    pub(crate) fn has_same_firing(&self, other: &Self) -> bool {
        let levels = |incident: &Self| -> BTreeSet<_> {
            incident.firing().map(|told| (told.to.clone(), told.labels.clone())).collect()
        };
        levels(self) == levels(other)
    }

    /// Whether it has more to do for a client in `state`, though nothing else may change.
    pub(crate) fn is_unsettled(&self, state: &ClientState) -> bool {
        state.is_recovering && self.is_owed() || self.firing().any(|told| state.is_below(&told.to))
    }

    /// The levels that the action has been told of.
    pub(crate) fn firing(&self) -> impl Iterator<Item = &RecordedTransition> {
        self.0.iter().filter(|step| step.told).map(|step| &step.entered)
    }

    pub(crate) fn is_owed(&self) -> bool {
        self.0.iter().any(Step::is_owed)
    }

    pub(super) fn is_held(&self) -> bool {
        self.0.iter().any(|step| !step.told)
    }

    pub(crate) fn is_over(&self) -> bool {
        self.0.is_empty()
    }
}
