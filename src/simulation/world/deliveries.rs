//! Does the sender's work: takes attempts to the receivers, and their outcomes back.

use std::{sync::Arc, time::Duration};

use super::state::{Plan, TICK, World, up_to};
use crate::{
    actions::Attempt,
    simulation::{oracle::Verdict, receiver::Outage},
};

impl World {
    /// A round of the store's writer, which lets the attempts that waited for it go ahead.
    pub(super) fn write(&mut self) {
        assert!(self.monitor().writer.round());
        self.ready.append(&mut self.unsaved);
    }

    pub(super) fn begin_attempts(&mut self) {
        let monitor = self.running.as_ref().unwrap();
        if monitor.actions.poll_timeout() <= monitor.fleet.now().real {
            self.unsaved.extend(monitor.actions.poll_attempts());
        }
    }

    pub(super) fn make_attempts(&mut self) -> Verdict {
        for attempt in std::mem::take(&mut self.ready) {
            let settings = self.monitor().actions.settings();
            if settings.iter().any(|current| Arc::ptr_eq(current, &attempt.action)) {
                self.read_history()?;
                self.make(attempt)?;
            }
        }
        Ok(())
    }

    pub(super) fn answer_attempts(&mut self) {
        let Some(monitor) = self.running.as_ref().filter(|_| self.frozen_until <= self.now) else {
            return;
        };
        for (_, attempt, outcome) in self.unanswered.extract_if(.., |(due, ..)| *due <= self.now) {
            monitor.actions.handle_outcome(&attempt, outcome);
        }
    }

    fn make(&mut self, attempt: Attempt) -> Verdict {
        let action =
            self.settings.actions.iter().find(|action| action.name() == attempt.action.name);
        let action = action.unwrap().clone();
        let address = action.address;
        let receiver = &self.endpoints[&address].receiver;
        let outage = receiver.outage_at(self.now);
        let response = receiver.handle(&attempt, self.now, self.wall());
        for (client, told) in response.taken {
            self.note(format!(
                "{address:?} hears of c{client}: {}",
                told.describe(self.circumstances().receiver_time)
            ));
            let at = self.circumstances();
            let pager = &mut self.endpoints.get_mut(&address).unwrap().pagers[client];
            let verdict = pager.hear(told, &action, &self.watched[client], at);
            verdict.map_err(|problem| format!("{address:?} of c{client}: {problem}"))?;
        }
        self.faults += u32::from(response.outcome.is_err());
        if action.gives_up_soon && response.outcome.is_err() {
            for pager in &mut self.endpoints.get_mut(&address).unwrap().pagers {
                pager.allow_loss();
            }
        }
        if outage.is_some() {
            self.endpoints.get_mut(&address).unwrap().last_outage = Some(self.now);
        }
        if outage == Some(Outage::Gone) {
            self.plan(Duration::from_secs(1) + up_to(10), Plan::Reload);
        }
        let wait = if outage == Some(Outage::Timeout) {
            Duration::from_secs(3)
        } else {
            TICK * fastrand::u32(..8)
        };
        self.unanswered.push((self.now + wait, attempt, response.outcome));
        Ok(())
    }
}
