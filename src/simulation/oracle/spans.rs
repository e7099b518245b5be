//! The stretches of time in which something has held.

use std::{ops::RangeInclusive, time::Duration};

#[derive(Debug, Default)]
pub(super) struct Spans(Vec<RangeInclusive<Duration>>);

impl Spans {
    /// Adds one that is not earlier than the last, and takes its place if they meet.
    pub(super) fn push(&mut self, new: RangeInclusive<Duration>) {
        let last = self.0.pop_if(|last| last.end() >= new.start());
        let start = last.map_or(*new.start(), |last| *last.start());
        self.0.push(start..=*new.end());
    }

    pub(super) fn overlap(&self, time: &RangeInclusive<Duration>) -> bool {
        self.0.iter().any(|span| span.start() <= time.end() && time.start() <= span.end())
    }
}
