//! Checks the six guarantees against what a user could see: levels, the history, and what the
//! receivers hear.
//!
//! It uses nothing of the monitor's. Where the docs give a range, such as for the time that a phi
//! takes, it allows anything in that range.

mod crashes;
mod events;
mod levels;
mod pages;
mod spans;
mod timing;

pub(super) use events::EventLog;
pub(super) use levels::{Seen, Watched};
pub(super) use pages::{Circumstances, Pager};

/// Why a guarantee is broken, if one is.
pub(super) type Verdict = Result<(), String>;

fn require(holds: bool, guarantee: u8, why: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(format!("guarantee {guarantee} is broken: {}", why())) }
}
