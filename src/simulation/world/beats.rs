//! Takes beats from the processes to the monitor, directly or through the relay.

use std::time::Duration;

use super::state::{World, up_to};
use crate::simulation::{
    oracle::Verdict,
    process::{Sent, client_id},
    relay::Batch,
};

impl World {
    pub(super) fn beat(&mut self) -> Verdict {
        let now = self.now;
        for index in (0..self.processes.len()).rev() {
            let process = &mut self.processes[index];
            let client = process.service.client;
            let is_way_open = self.running.is_some()
                && (!process.service.is_relayed || self.relay.down_until <= now);
            if process.dies <= now {
                self.end_process(index);
                continue;
            }
            let is_stalled = now < process.stalled_until;
            if let Some(sent) = process.poll_beat(now, is_way_open) {
                self.send(sent);
            }
            if is_stalled {
                self.lapse(client);
            }
        }
        if !self.is_listening() {
            return Ok(());
        }
        for sent in std::mem::take(&mut self.unread) {
            self.take(&sent, None)?;
        }
        if now.as_millis().is_multiple_of(50) { self.relay_batch() } else { Ok(()) }
    }

    pub(super) fn send(&mut self, sent: Sent) {
        if sent.service.is_relayed { self.relay.beats.push(sent) } else { self.unread.push(sent) }
    }

    pub(super) fn end_process(&mut self, index: usize) {
        self.disconnect(index, self.now);
        let client = self.processes.remove(index).service.client;
        self.lapse(client);
    }

    /// Ends a process's stream. It opens no other `until` then.
    pub(super) fn disconnect(&mut self, index: usize, until: Duration) {
        let process = &mut self.processes[index];
        if let Some(stream) = process.disconnect(until).filter(|_| process.service.is_relayed) {
            self.relay.ended.push((process.service.client, stream));
        }
    }

    pub(super) fn lapse(&mut self, client: usize) {
        self.last_lapse[client] = self.now;
        self.watched[client].lapse();
    }

    fn relay_batch(&mut self) -> Verdict {
        let Some(batch) = self.relay.send(self.now, self.running.as_ref().unwrap()) else {
            return Ok(());
        };
        for sent in &batch.beats {
            self.take(sent, Some(&batch))?;
        }
        for (client, stream) in batch.ended {
            let id = client_id(client);
            self.monitor().fleet.update(&id, |table| table.end_stream(&id, stream));
        }
        Ok(())
    }

    /// The monitor reads a beat, which came in a `batch` or else directly.
    fn take(&mut self, sent: &Sent, batch: Option<&Batch>) -> Verdict {
        let client = sent.service.client;
        let link = batch.map_or(&sent.link, |batch| &batch.link);
        let age = batch.map_or(Duration::ZERO, |_| self.now - sent.time);
        let since = batch.map(|batch| batch.unbroken_since);
        let is_held_up = batch.is_some_and(|batch| batch.ends_outage) && !age.is_zero();
        let mut beat = sent.to_beat(link, self.wall());
        let fleet = &self.monitor().fleet;
        let arrived = fleet.backdate(&mut beat, fleet.now(), age, since);
        let Ok(ack) = fleet.beat(arrived, &beat) else {
            self.note(format!("a process of c{client} is refused"));
            self.lapse(client);
            if let Some(index) =
                self.processes.iter().position(|process| process.has_stream(&sent.link))
            {
                self.disconnect(index, self.now + up_to(2));
            }
            return Ok(());
        };
        let has_lapsed = self.last_lapse[client] >= sent.time;
        self.watched[client].hear(is_held_up, has_lapsed);
        if !sent.goodbye {
            self.cancel_goodbye(client);
        }
        // The client is not answered before this, and so has no cause to think that it was heard.
        if ack.corrects_store {
            self.write();
        }
        self.observe_change(client)
    }
}
