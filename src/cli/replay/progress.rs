//! A progress bar, which shows only on a terminal and only once a run has proved long.

use std::{
    io::{self, IsTerminal, Write},
    time::{Duration, Instant},
};

const WIDTH: usize = 40;
const QUIET_START: Duration = Duration::from_millis(500);

/// How many steps pass between looks at the clock.
const STRIDE: usize = 1 << 16;

#[derive(Debug)]
pub(super) struct ProgressBar {
    done: usize,
    total: usize,
    /// When the bar may first show, if ever.
    from: Option<Instant>,
    shown: bool,
}

impl ProgressBar {
    pub(super) fn new(total: usize) -> Self {
        let from = io::stderr().is_terminal().then(|| Instant::now() + QUIET_START);
        Self { done: 0, total, from, shown: false }
    }

    pub(super) fn step(&mut self) {
        self.done += 1;
        if self.done.is_multiple_of(STRIDE) && self.from.is_some_and(|from| from <= Instant::now())
        {
            self.shown = true;
            let _ = write!(io::stderr(), "\r{}", bar(self.done, self.total));
        }
    }
}

impl Drop for ProgressBar {
    fn drop(&mut self) {
        if self.shown {
            let _ = write!(io::stderr(), "\r{}\r", " ".repeat(bar(0, 1).len()));
        }
    }
}

fn bar(done: usize, total: usize) -> String {
    let share = |whole: usize| done.min(total) * whole / total.max(1);
    format!("replaying [{:WIDTH$}] {:3}%", "#".repeat(share(WIDTH)), share(100))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bar_fills_and_keeps_its_width() {
        assert_eq!(bar(1, 4), format!("replaying [{}{}]  25%", "#".repeat(10), " ".repeat(30)));
        assert_eq!(bar(9, 4), format!("replaying [{}] 100%", "#".repeat(40)));
    }
}
