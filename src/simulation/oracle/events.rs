//! Whether one receiver hears of each fleet event once, and of its end.

use std::collections::BTreeMap;

use super::{Verdict, require};
use crate::simulation::receiver::ToldEvent;

#[derive(Debug, Default)]
pub(crate) struct EventLog {
    /// By id: its kind, and whether the last word on it was that it is under way.
    events: BTreeMap<String, (String, bool)>,
    /// Whether a notice may have been given up or sent elsewhere.
    may_have_lost: bool,
}

impl EventLog {
    pub(crate) fn allow_loss(&mut self) {
        self.may_have_lost = true;
    }

    /// `had_two_leads` says that the cluster has been split. `was_relay_lost` says that the
    /// relay has at some time reached no monitor.
    pub(crate) fn hear(
        &mut self,
        told: ToldEvent,
        had_two_leads: bool,
        was_relay_lost: bool,
    ) -> Verdict {
        let ToldEvent { id, kind, is_firing } = told;
        let id = id.trim_end_matches("-end").to_owned();
        if is_firing && !had_two_leads && !self.events.contains_key(&id) {
            let is_open = self.events.values().any(|(other, is_open)| *other == kind && *is_open);
            require(!is_open || self.may_have_lost, 4, || format!("one {kind} is told as two"))?;
            let has_cause = kind != "relay_lost" || was_relay_lost;
            require(has_cause, 2, || "a relay that has only moved is told as lost".to_owned())?;
        }
        self.events.insert(id, (kind, is_firing));
        Ok(())
    }

    /// Call it once things are quiet.
    pub(crate) fn check_end(&self) -> Verdict {
        let open = self.events.values().find(|(_, is_open)| *is_open && !self.may_have_lost);
        require(open.is_none(), 3, || format!("it never hears of the end of {open:?}"))
    }
}
