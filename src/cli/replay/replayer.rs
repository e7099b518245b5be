//! Runs rules over one trace while the user watches.

use std::{iter, time::Duration};

use super::progress::ProgressBar;
use crate::replay::{Rule, Score, Scorer, Setup, Trace};

/// A rule and how it did.
pub(super) type Outcome = (Rule, Score);

#[derive(Debug)]
pub(super) struct Replayer<'a> {
    trace: &'a Trace,
    scorer: Scorer<'a>,
    progress: ProgressBar,
}

impl<'a> Replayer<'a> {
    /// `runs` is how many rules are going to be scored.
    pub(super) fn new(trace: &'a Trace, warm_up: usize, runs: usize) -> Self {
        let progress = ProgressBar::new(runs * trace.beats().len());
        Self { trace, scorer: Scorer::new(trace, warm_up), progress }
    }

    /// No deadline is longer than `limit`, if there is one.
    pub(super) fn score(&mut self, rule: Rule, setup: &Setup, limit: Option<Duration>) -> Score {
        let mut deadlines = rule.deadlines(self.trace, setup);
        self.scorer.score(iter::from_fn(|| {
            let deadline = deadlines.next()?;
            self.progress.step();
            Some(limit.map_or(deadline, |limit| deadline.min(limit)))
        }))
    }
}
