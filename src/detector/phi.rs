//! The unit of suspicion.

use std::{cmp::Ordering, fmt};

/// Suspicion: -log10 of the chance that a live client would go this long without a beat.
///
/// Acting at phi 3 should be wrong once in 1,000 heartbeats. A phi is always finite and never
/// negative, so it is totally ordered.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Phi(f64);

/// A number that cannot be a [`Phi`].
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("{0} is not a phi: use a finite number that is not negative, such as 8")]
pub struct InvalidPhi(f64);

impl Phi {
    /// No suspicion at all.
    pub const ZERO: Self = Self(0.0);

    /// Checks that `value` is finite and not negative.
    pub fn new(value: f64) -> Result<Self, InvalidPhi> {
        if value.is_finite() && value >= 0.0 {
            Ok(Self::saturating(value))
        } else {
            Err(InvalidPhi(value))
        }
    }

    /// The nearest phi to a computed value. NaN and -0 become 0.
    pub(crate) const fn saturating(value: f64) -> Self {
        Self(if value > 0.0 { value.min(f64::MAX) } else { 0.0 })
    }

    /// The number itself.
    pub const fn get(self) -> f64 {
        self.0
    }
}

impl Eq for Phi {}

impl Ord for Phi {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.total_cmp(&other.0)
    }
}

impl PartialOrd for Phi {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Phi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_finite_numbers_from_zero_up_are_phis() {
        for bad in [f64::NAN, f64::INFINITY, -1e-9] {
            assert!(Phi::new(bad).is_err(), "{bad}");
        }
        assert_eq!(Phi::new(-0.0).unwrap().cmp(&Phi::ZERO), Ordering::Equal);
    }
}
