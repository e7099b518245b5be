//! Runs recorded arrivals through detectors, and scores them.
//!
//! A [`Trace`] is read from text. A [`Rule`] is a model with a threshold, and sets a deadline at
//! each beat. The sender of a trace never died, so each deadline that passes is a mistake, and
//! each deadline is also how long a death at that moment would have gone unseen. A [`Score`] sums
//! up both, and a [`Goal`] searches the scores for a threshold.

mod detectors;
mod goal;
mod rule;
mod score;
mod trace;

pub(crate) use goal::{Goal, Rate, Recommendation};
pub(crate) use rule::{Rule, Setup};
pub(crate) use score::{Score, Scorer};
pub(crate) use trace::{TimeHints, Trace, Unit};
