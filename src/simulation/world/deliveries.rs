//! Does the sender's work: takes attempts to the receivers, and their outcomes back.

use std::time::Duration;

use super::state::{Plan, SECOND, TICK, World, up_to};
use crate::{
    actions::Attempt,
    simulation::{oracle::Verdict, receiver::Outage},
};

impl World {
    pub(super) fn make_attempts(&mut self, host: usize) -> Verdict {
        for attempt in std::mem::take(&mut self.hosts[host].ready) {
            let settings = self.hosts[host].monitor().actions.settings();
            if settings.iter().any(|current| current.has_receiver_of(&attempt.action)) {
                self.read_history()?;
                self.make(host, attempt)?;
            }
        }
        Ok(())
    }

    fn make(&mut self, host: usize, attempt: Attempt) -> Verdict {
        let actions = &self.hosts[host].settings.actions;
        let action = actions.iter().find(|action| action.name() == attempt.action.name);
        let action = action.unwrap().clone();
        let address = action.address;
        let receiver = &self.endpoints[&address].receiver;
        let outage = receiver.outage_at(self.now);
        let response = receiver.handle(&attempt, self.now, self.wall());
        for (client, told) in response.taken {
            self.note(format!(
                "{address:?} hears from m{host} of c{client}: {}",
                told.describe(self.circumstances().receiver_time)
            ));
            let has_just_woken = self.now < self.hosts[host].frozen.end + SECOND;
            let has_failed_over = self.watched[client].has_failed_over(self.now..=self.now);
            self.faults += u32::from(has_failed_over || self.cluster.is_some() && has_just_woken);
            if self.cluster.is_some() {
                self.observe_change(client)?;
            }
            let at = self.circumstances();
            let pager = &mut self.endpoints.get_mut(&address).unwrap().pagers[client];
            let verdict = pager.hear(told, &action, &self.watched[client], at);
            verdict.map_err(|problem| format!("{address:?} of c{client}: {problem}"))?;
        }
        for told in response.events {
            self.note(format!("{address:?} hears from m{host}: {told:?}"));
            let had_two_leads = self.watched[0].was_split(Duration::ZERO..=self.now);
            let events = &mut self.endpoints.get_mut(&address).unwrap().events;
            events.hear(told, had_two_leads, self.was_relay_lost)?;
        }
        self.faults += u32::from(response.outcome.is_err());
        if action.gives_up_soon && response.outcome.is_err() {
            self.endpoints.get_mut(&address).unwrap().allow_loss();
        }
        if outage.is_some() {
            self.endpoints.get_mut(&address).unwrap().last_outage = Some(self.now);
        }
        if outage == Some(Outage::Gone) {
            self.plan(SECOND + up_to(10), Plan::Reload(host));
        }
        let wait = if outage == Some(Outage::Timeout) {
            Duration::from_secs(3)
        } else {
            TICK * fastrand::u32(..8)
        };
        self.hosts[host].unanswered.push((self.now + wait, attempt, response.outcome));
        Ok(())
    }
}
