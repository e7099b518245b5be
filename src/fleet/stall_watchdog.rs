//! The task that notices when the monitor itself has stalled, is overloaded or waits for its disk.

use std::{sync::Arc, time::Duration};

use tokio::{
    runtime::{Handle, RuntimeMetrics},
    time::sleep,
};

use super::{
    Fleet,
    excused_time::{ExcusedTime, TICK},
    metrics,
    sharded_table::BeatCounts,
};
use crate::{monitor::Moment, store::Store};

/// Shorter stalls are counted, and too common to log.
const LOGGED_STALL: Duration = Duration::from_millis(500);

/// Beats are piling up unread if, in this long, a worker has had no rest and over one beat in
/// `LATE_DIVISOR` was late. A monitor that is merely busy has no cause to excuse time.
const LOAD_WINDOW: Duration = Duration::from_millis(100);
const SATURATED: f64 = 0.97;
const LATE_DIVISOR: u64 = 50;

/// One write that takes longer than this shows a disk too slow to wait for.
const SLOW_WRITE: Duration = Duration::from_secs(2);

/// Runs on the threads that read beats, so that whatever holds those up holds this up too.
pub(crate) async fn watch_for_stalls(fleet: Arc<Fleet>, store: Arc<Store>) {
    let mut time = ExcusedTime::new(fleet.clock().real(), fleet.now().counted);
    let mut load = Load::new(fleet.clock().real());
    let mut transaction = None;
    let mut transaction_began = Moment::START;
    loop {
        fleet.clock().renew(&time);
        let due = fleet.clock().real() + TICK;
        sleep(TICK).await;

        let real = fleet.clock().real();
        metrics::record_tick(real.since(due));
        if let Some(stall) = time.handle_tick(real, load.is_saturated(real, &fleet)) {
            metrics::count_stall();
            if stall >= LOGGED_STALL {
                tracing::warn!(?stall, "the monitor stalled; that time counts against no client");
            }
        }

        let current = store.status().transactions.current;
        let now = fleet.now().counted;
        if current.is_none() || current != transaction {
            transaction = current;
            transaction_began = now;
        } else if now.since(transaction_began) > SLOW_WRITE {
            store.journal.degrade("a write is taking over 2 s");
        }
    }
}

/// How busy the runtime's workers are.
struct Load {
    metrics: RuntimeMetrics,
    window_began: Moment,
    /// How long each worker had been busy by then.
    busy: Vec<Duration>,
    /// How many beats had come by then.
    beats: BeatCounts,
    saturated: bool,
}

impl Load {
    fn new(now: Moment) -> Self {
        let metrics = Handle::current().metrics();
        let busy = busy_times(&metrics);
        Self { metrics, window_began: now, busy, beats: BeatCounts::default(), saturated: false }
    }

    /// Whether beats were piling up in the last whole window.
    fn is_saturated(&mut self, now: Moment, fleet: &Fleet) -> bool {
        let window = now.since(self.window_began);
        if window >= LOAD_WINDOW {
            let busy = busy_times(&self.metrics);
            let full = window.mul_f64(SATURATED);
            let is_busy = busy.iter().zip(&self.busy).any(|(now, then)| *now >= *then + full);
            let beats = fleet.beat_counts();
            let late = beats.late - self.beats.late;
            self.saturated = is_busy && late * LATE_DIVISOR > beats.all - self.beats.all;
            self.window_began = now;
            self.busy = busy;
            self.beats = beats;
        }
        self.saturated
    }
}

fn busy_times(metrics: &RuntimeMetrics) -> Vec<Duration> {
    (0..metrics.num_workers()).map(|worker| metrics.worker_total_busy_duration(worker)).collect()
}
