//! `phiwatch replay`

mod axis;
mod chart;
mod deadlines;
mod flags;
mod models;
mod plots;
mod progress;
mod recommendation;
mod replayer;
mod report;
mod run;

pub(super) use flags::Args;
pub(super) use run::run;
