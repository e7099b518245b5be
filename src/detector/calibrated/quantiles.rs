//! The times after a beat at which phi reaches 3 and less, each steered by how often it is overrun.
//!
//! A point that should be overrun by a share `p` of the beats moves out by `1 - p` steps when it
//! is, and in by `p` steps when it is not. It can only stay put if it is overrun as often as it
//! promises, whatever the distribution. How far a beat overran it does not count, so an outage
//! weighs no more than a near miss.
//!
//! What moves is the width between a point and its neighbour, by a factor. The points thus stay
//! in order, and the rarely tested ones ride on those that learn quickly.

use crate::detector::saved::{Decoder, Encoder};

/// The share of beats that should come after each point.
const PROMISES: [f64; 5] = [0.9, 0.5, 0.1, 0.01, 0.001];

/// The point for phi 1, whose width counts from when the beat is due.
const ANCHOR: usize = 2;

/// The widths of a new client, in intervals: phi 3 comes well before a second beat is missed.
const PRIOR: [f64; 5] = [0.2, 0.2, 0.2, 0.2, 0.3];

/// The natural logarithm of a settled step. Twelve surplus mistakes widen a point tenfold; a larger
/// step would follow a change sooner, and wander more on a link that does not change.
const STEP: f64 = 0.2;

/// Steps start at 1 and have halved once this many mistakes were due, so that the prior is soon
/// left behind.
const SETTLING_MISTAKES: f64 = 5.0;

/// Widths move as if they were this much wider, or one that a quiet spell had shrunk to nothing
/// would need dozens of mistakes to matter again.
const WIDTH_OFFSET: f64 = 0.1;

/// Bounds on a width, which keep the points distinct and finite.
const NARROWEST: f64 = 1e-5;
const WIDEST: f64 = 1e6;
const EARLIEST: f64 = -1.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Quantiles {
    widths: [f64; 5],
}

impl Default for Quantiles {
    fn default() -> Self {
        Self { widths: PRIOR }
    }
}

impl Quantiles {
    /// The time before which no beat is expected, then one for each of [`PROMISES`], when the
    /// next beat is `due` after that many intervals.
    pub(super) fn points(&self, due: f64) -> [f64; 6] {
        let [to_early, to_median, to_one, to_two, to_three] = self.widths;
        let one = (due + to_one).max(NARROWEST);
        // Below phi 1 the widths divide, which keeps every point above 0.
        let median = one / (1.0 + to_median);
        let early = median / (1.0 + to_early);
        [early / (1.0 + to_early), early, median, one, one + to_two, one + to_two + to_three]
    }

    /// Learns the `nth` gap, which was `due` after that many intervals.
    pub(super) fn observe(&mut self, gap: f64, due: f64, nth: u64) {
        let [_, points @ ..] = self.points(due);
        for (index, width) in self.widths.iter_mut().enumerate() {
            let promise = PROMISES[index];
            let surplus = f64::from(gap > points[index]) - promise;
            let outwards = if promise < 0.5 { surplus } else { -surplus };
            let step = (SETTLING_MISTAKES / (SETTLING_MISTAKES + nth as f64 * promise)).max(STEP);
            let moved = *width + (width.abs() + WIDTH_OFFSET) * (step * outwards).exp_m1();
            // Rare pauses can lift the mean above nine gaps in ten. So the anchor may come before
            // the beat is due, but only as far as beats really do.
            let least = match index {
                ANCHOR => (gap - due + NARROWEST).min(*width).clamp(EARLIEST, NARROWEST),
                _ => NARROWEST,
            };
            *width = moved.clamp(least, WIDEST);
        }
    }

    pub(super) fn save(&self, out: &mut Encoder) {
        out.numbers(self.widths);
    }

    pub(super) fn restore(saved: &mut Decoder) -> Option<Self> {
        let mut widths = PRIOR;
        for (index, width) in widths.iter_mut().enumerate() {
            *width = saved.number(if index == ANCHOR { EARLIEST } else { NARROWEST }..=WIDEST)?;
        }
        Some(Self { widths })
    }
}
