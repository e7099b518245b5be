//! `phiwatch beat`: puts any program under watch.

mod check;
mod children;
mod last_output;
mod program;
mod run;
mod signals;

pub(super) use run::{Args, run};
