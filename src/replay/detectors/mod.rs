//! Failure detectors as a replay sees them. All but [`Accrual`] are here to be compared with.

mod akka;
mod interface;
mod schedule;
mod simple;

pub(super) use akka::Akka;
pub(super) use interface::FailureDetector;
pub(super) use schedule::{Bertier, Chen};
pub(super) use simple::{Accrual, ConfidenceScore, Timeout};
