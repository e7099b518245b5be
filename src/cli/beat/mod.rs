//! `phiwatch beat`: puts any program under watch.

mod check;
mod children;
mod program;
mod run;
mod signals;

pub(super) use run::{Args, run};
