//! Starts a load, steers it, and takes its tallies.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use anyhow::ensure;
use parking_lot::Mutex;

use super::{controls::Controls, driver::Driver, plan::Plan, tally::Tally};
use crate::process::{Process, WAIT_LIMIT};

/// A running load, on a thread of its own. Dropping it closes its connections, with no goodbye.
pub struct Load {
    pub plan: Plan,
    controls: Arc<Controls>,
    thread: Option<JoinHandle<()>>,
}

impl Load {
    /// Returns at once, while the clients join.
    pub fn start(plan: Plan) -> anyhow::Result<Self> {
        let controls = Arc::new(Controls {
            interval: plan.interval.into(),
            stopped_clients: (0..plan.clients).map(|_| false.into()).collect(),
            stopped: false.into(),
            tally: Mutex::default(),
            since: (Instant::now(), own_cpu()).into(),
        });
        let driver = Driver::new(plan.clone(), controls.clone())?;
        let run = || driver.run().expect("a poll and a timer do not fail once they are made");
        let thread = Some(thread::Builder::new().name("load".into()).spawn(run)?);
        Ok(Self { plan, controls, thread })
    }

    /// Waits until all clients have joined and for `warm_up` more, and gives the tally of that.
    pub async fn settle(&self, warm_up: Duration) -> Tally {
        self.run_for(self.plan.joining_time() + warm_up).await
    }

    pub async fn run_for(&self, time: Duration) -> Tally {
        tokio::time::sleep(time).await;
        self.take_tally()
    }

    /// The tally of the next `time`, with what that cost `server`. It waits longer if no beat has
    /// been answered by then. Take the tally so far first.
    pub async fn sample(&self, server: &Process, time: Duration) -> anyhow::Result<Tally> {
        let before = server.cpu()?;
        let mut tally = self.run_for(time).await;
        while tally.answered == 0 && tally.broken == 0 {
            ensure!(tally.time < WAIT_LIMIT, "no beat was answered");
            tally.add(&self.run_for(time).await);
        }
        tally.server_cpu = server.cpu()? - before;
        Ok(tally)
    }

    /// What has happened since this was last called.
    pub fn take_tally(&self) -> Tally {
        let mut tally = std::mem::take(&mut *self.controls.tally.lock());
        let now = (Instant::now(), own_cpu());
        let then = std::mem::replace(&mut *self.controls.since.lock(), now);
        tally.time = now.0 - then.0;
        tally.own_cpu = now.1 - then.1;
        tally
    }

    /// Stops a client's beats, and leaves its stream open.
    pub fn stop_client(&self, client: usize) {
        self.controls.stopped_clients[client].store(true, Relaxed);
    }

    /// Beats this often from now on, without declaring it.
    pub fn set_interval(&self, interval: Duration) {
        *self.controls.interval.lock() = interval;
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.controls.stopped.store(true, Relaxed);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

fn own_cpu() -> Duration {
    let clock = nix::time::ClockId::CLOCK_PROCESS_CPUTIME_ID;
    clock.now().expect("every process has this clock").into()
}
