//! The memory of long gaps. One is an outage; two show that the link stalls now and then.

use crate::detector::saved::{Decoder, Encoder};

/// What is left of a memory after each beat: half after 2,000. That outlasts the 1,000 beats
/// between stalls so rare that the point for phi 3 need not cover them.
const FADE: f64 = 0.999_653_486;

/// A gap is remembered as at most this many times what was tolerated when it came, so that
/// two outages of an hour do not buy a third.
const MAX_STRETCH: f64 = 8.0;

/// Keeps the memories finite.
const LONGEST: f64 = 1e12;

/// Lengths in intervals.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Stalls {
    once: f64,
    twice: f64,
}

impl Stalls {
    /// Learns a gap that came when gaps of up to `tolerated` were plausible. Returns whether
    /// it is an outage: longer than that, and the first such in memory.
    pub(super) fn observe(&mut self, gap: f64, tolerated: f64) -> bool {
        let outage = gap > tolerated && self.once < tolerated;
        self.twice = (self.twice * FADE).max(gap.min(self.once));
        self.once = (self.once * FADE).max(gap.min(MAX_STRETCH * tolerated).min(LONGEST));
        outage
    }

    /// The longest gap that has lately come twice.
    pub(super) fn longest_recurring(&self) -> f64 {
        self.twice
    }

    pub(super) fn save(&self, out: &mut Encoder) {
        out.numbers([self.once, self.twice]);
    }

    pub(super) fn restore(saved: &mut Decoder) -> Option<Self> {
        Some(Self { once: saved.number(0.0..=LONGEST)?, twice: saved.number(0.0..=LONGEST)? })
    }
}
