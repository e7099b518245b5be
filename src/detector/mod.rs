//! Phi accrual failure detectors.
//!
//! A [`Detector`] learns the gaps between one client's heartbeats. It then turns the time since
//! the last beat into a [`Phi`], and any phi into the time at which it is reached. It has no clock:
//! the caller measures, with a monotonic one.
//!
//! ```
//! use std::time::Duration;
//! use phiwatch::detector::{Detector, Phi, Settings};
//!
//! let second = Duration::from_secs(1);
//! let mut detector = Detector::new(&Settings::default(), Some(second));
//! for _ in 0..100 {
//!     detector.observe(second, 0);
//! }
//!
//! let threshold = Phi::new(8.0)?;
//! assert!(detector.phi(second) < threshold);
//! assert!(detector.phi(detector.deadline(threshold)) >= threshold);
//! # Ok::<(), phiwatch::detector::InvalidPhi>(())
//! ```

mod accrual;
mod average;
mod bound;
mod calibrated;
#[cfg(feature = "server")]
mod confidence;
mod gap;
mod gaussian;
mod lateness_unit;
mod outage;
mod phi;
mod prior;
mod rhythm;
mod saved;
mod settings;
#[cfg(test)]
mod tests;
mod window;
mod windowed;

pub use accrual::Detector;
#[cfg(feature = "server")]
pub(crate) use confidence::ConfidenceSettings;
#[cfg(feature = "server")]
pub(crate) use gap::ClassifiedGap;
#[cfg(feature = "client")]
pub(crate) use lateness_unit::lateness_unit;
pub use phi::{InvalidPhi, Phi};
pub use settings::{Model, Settings};
#[cfg(feature = "server")]
pub(crate) use window::Window;
