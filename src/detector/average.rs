//! The weights of the running averages that the detector keeps.

/// How many gaps a running average rests on: enough to know it to a sixteenth of their spread.
const MEMORY: u64 = 256;

/// How many gaps a starting value counts for, so that no single early gap overturns it.
const PRIOR_GAPS: u64 = 4;

/// The share of a running average that goes to its `nth` gap.
pub(super) fn weight(nth: u64) -> f64 {
    (nth.saturating_add(PRIOR_GAPS).min(MEMORY) as f64).recip()
}
