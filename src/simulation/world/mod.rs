//! One history: a time of trouble, and then a quiet time in which all must come right.

mod beats;
mod checks;
mod cluster_checks;
mod cluster_trouble;
mod deliveries;
mod members;
mod monitors;
mod state;
mod trace;
mod trouble;

use std::{sync::atomic::Ordering::SeqCst, time::Duration};

use state::TICK;
pub(super) use state::World;

use super::oracle::Verdict;
use crate::monitor::unix_micros;

const TROUBLE: Duration = Duration::from_secs(60);

/// Enough for the longest absence, and then the slowest level, the brake and the wait for a retry.
const QUIET: Duration = Duration::from_secs(200);

/// A history ends sooner once all has been right for this many seconds, which allows for a sweep.
const SETTLED: u32 = 12;

/// How many lines of its history a failure shows.
fn shown() -> usize {
    std::env::var("PHIWATCH_LINES").ok().and_then(|lines| lines.parse().ok()).unwrap_or(60)
}

impl World {
    /// Gives the history, or else what went wrong and what led up to that.
    pub(super) fn run(mut self) -> Result<Vec<String>, String> {
        match self.live() {
            Ok(()) => Ok(self.log),
            Err(problem) => {
                let shown = self.log[self.log.len().saturating_sub(shown())..].join("\n");
                let services: Vec<_> =
                    self.services.iter().map(|service| format!("{service:?}")).collect();
                Err(format!(
                    "{}\n{}\n{shown}\n{:>9.3?} {problem}",
                    services.join("\n"),
                    self.settings.to_toml(),
                    self.now
                ))
            }
        }
    }

    fn live(&mut self) -> Verdict {
        let ticks_between_troubles = fastrand::u32(20..160);
        for host in 0..self.hosts.len() {
            self.start_monitor(host)?;
        }
        let mut settled = 0;
        while self.now < TROUBLE + QUIET && settled < SETTLED {
            self.now += TICK;
            self.clock.store(unix_micros(self.wall()), SeqCst);
            self.tick()?;
            if self.now < TROUBLE && fastrand::u32(..ticks_between_troubles) == 0 {
                self.make_trouble()?;
            }
            self.do_what_is_planned()?;
            if self.now > TROUBLE && self.now.subsec_millis() == 0 {
                settled = if self.has_settled() { settled + 1 } else { 0 };
            }
        }
        self.check_end()
    }

    fn tick(&mut self) -> Verdict {
        self.note_cluster();
        self.listen()?;
        self.move_clients();
        // After a freeze, what has waited in the sockets may be read before any task runs.
        let is_read_first = fastrand::bool();
        if is_read_first {
            self.beat()?;
        }
        for host in self.awake().collect::<Vec<_>>() {
            self.step(host)?;
        }
        self.trace();
        self.observe_if_changed()?;
        if !is_read_first {
            self.beat()?;
        }
        if self.now.subsec_millis() == 0 && self.awake().next().is_some() {
            for host in self.awake().collect::<Vec<_>>() {
                self.hosts[host].monitor_mut().expect_clients();
            }
            self.observe()?;
            self.check_receivers()?;
        }
        Ok(())
    }

    /// The tasks take their steps in any order, and some wait for longer than others. A page takes
    /// more of them in a cluster, so there each comes sooner.
    fn step(&mut self, index: usize) -> Verdict {
        // No two members make a notice in the same microsecond, and so with the same serial.
        self.clock.fetch_add(self.cluster.is_some().into(), SeqCst);
        let host = &mut self.hosts[index];
        self.faults += host.answer_attempts(self.now);
        for _ in 0..if self.cluster.is_some() { 3 } else { 1 } {
            match fastrand::u8(..4) {
                0 => host.write(),
                1 => host.monitor_mut().reconciler.step(),
                2 => host.begin_attempts(),
                _ => host.monitor_mut().relay_watcher.step(),
            }
        }
        // It could be passed over for a second only if the monitor stalled, and that would be excused.
        if self.now.as_millis().is_multiple_of(250) {
            host.monitor_mut().relay_watcher.step();
        }
        self.make_attempts(index)?;
        self.step_member(index)
    }
}
