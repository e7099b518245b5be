//! Copies of single clients' arrivals, for those who are recording them.

use std::{
    collections::HashMap,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use parking_lot::RwLock;
use tokio::sync::broadcast;

use crate::monitor::{Beat, Client, ClientId, ClientTable, Moment};

/// How many arrivals may wait for a reader.
const QUEUE: usize = 1024;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Arrival {
    pub(crate) time: Moment,
    pub(crate) sequence: u64,
    pub(crate) interval: Option<Duration>,
}

#[derive(Debug, Default)]
pub(super) struct ArrivalRecorders {
    open: RwLock<HashMap<ClientId, broadcast::Sender<Arrival>>>,
    /// Spares beats the lock while nobody records.
    any: AtomicBool,
}

impl ArrivalRecorders {
    pub(super) fn subscribe(&self, id: ClientId) -> broadcast::Receiver<Arrival> {
        let mut open = self.open.write();
        open.retain(|_, recorder| recorder.receiver_count() > 0);
        self.any.store(true, Relaxed);
        open.entry(id).or_insert_with(|| broadcast::Sender::new(QUEUE)).subscribe()
    }

    /// Tells of a beat that `table` has just taken.
    pub(super) fn record(&self, time: Moment, beat: &Beat<'_>, table: &ClientTable) {
        if self.any.load(Relaxed)
            && let Some(recorder) = self.open.read().get(&beat.client)
        {
            let interval = table.get(&beat.client).and_then(Client::declared_interval);
            let _ = recorder.send(Arrival { time, sequence: beat.sequence, interval });
        }
    }

    /// Closes those that nobody reads.
    pub(super) fn close_unread(&self) {
        let mut open = self.open.write();
        open.retain(|_, recorder| recorder.receiver_count() > 0);
        self.any.store(!open.is_empty(), Relaxed);
    }
}
