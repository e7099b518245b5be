//! One history: a time of trouble, and then a quiet time in which all must come right.

mod beats;
mod checks;
mod deliveries;
mod state;
mod trouble;

use std::{sync::atomic::Ordering::SeqCst, time::Duration};

use state::TICK;
pub(super) use state::World;

use super::oracle::Verdict;

const TROUBLE: Duration = Duration::from_secs(60);

/// Enough for the slowest level after a grace, the brake and the longest wait before a retry.
const QUIET: Duration = Duration::from_secs(130);

/// A history ends sooner once all has been right for this many seconds, which allows for a sweep.
const SETTLED: u32 = 12;

/// How many lines of its history a failure shows.
const SHOWN: usize = 60;

impl World {
    /// Gives the history, or else what went wrong and what led up to that.
    pub(super) fn run(mut self) -> Result<Vec<String>, String> {
        match self.live() {
            Ok(()) => Ok(self.log),
            Err(problem) => {
                let shown = self.log[self.log.len().saturating_sub(SHOWN)..].join("\n");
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
        self.start_monitor()?;
        let mut settled = 0;
        while self.now < TROUBLE + QUIET && settled < SETTLED {
            self.now += TICK;
            self.clock.fetch_add(TICK.as_micros() as u64, SeqCst);
            self.tick()?;
            if self.now < TROUBLE && fastrand::u32(..ticks_between_troubles) == 0 {
                self.make_trouble()?;
            }
            self.do_what_is_planned()?;
            if self.now > TROUBLE && self.now.subsec_millis() == 0 {
                settled = if self.is_listening() && self.has_settled() { settled + 1 } else { 0 };
            }
        }
        self.check_end()
    }

    fn tick(&mut self) -> Verdict {
        let is_second = self.now.subsec_millis() == 0;
        if self.is_listening() {
            self.listen()?;
        }
        self.beat()?;
        self.answer_attempts();
        if !self.is_listening() {
            return Ok(());
        }
        // The tasks take their steps in any order, and some wait for longer than others.
        match fastrand::u8(..4) {
            0 => self.write(),
            1 => self.monitor().reconciler.step(),
            2 => self.begin_attempts(),
            _ => self.monitor().watch_relays(),
        }
        self.make_attempts()?;
        if is_second {
            self.monitor().expect_clients();
            self.observe()?;
            self.check_receivers()?;
        }
        Ok(())
    }
}
