//! The calibrated model, which assumes no distribution and corrects itself by its own mistakes.
//!
//! Phi is a rising line through a few points, each the time since the last beat at which some phi
//! is reached. Their unit is the client's interval, or a shorter one if it is punctual: see [`scale`].
//!
//! | Part | Learns | Gives |
//! |---|---|---|
//! | [`lateness`] | How far a late beat is followed by an early one | When the next beat is due |
//! | [`quantiles`] | How long after that 1 beat in 10, 100 and 1,000 comes | The points up to phi 3 |
//! | [`stalls`] | The longest gap that has come twice | The slope beyond |
//!
//! Rarer events than 1 in 1,000 come too seldom to be counted. So beyond phi 3 each further
//! interval without a beat adds at most 1, as if even the best link lost one beat in ten once it
//! had begun to lose them, and less on a link that has shown worse.

mod curve;
mod lateness;
mod model;
mod quantiles;
mod scale;
mod stalls;
#[cfg(test)]
mod tests;

pub(super) use model::Calibrated;
