//! What a client's observers do together: agree on its level, give it the same grace, and pass it
//! on when the members change.

mod grace_changes;
mod handoff;
mod level_confirmation;

pub(crate) use grace_changes::GraceChange;
pub(super) use grace_changes::{GraceSender, apply_grace_change};
pub(super) use handoff::Handoff;
pub(super) use level_confirmation::Confirmations;
