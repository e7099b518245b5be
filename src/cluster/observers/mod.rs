//! What a client's observers do together: hear its beats, agree on its level, and pass it on when
//! the members change.

mod beat_forwarding;
mod handoff;
mod level_confirmation;
mod missed_recoveries;
mod relay_grace;

pub(crate) use beat_forwarding::BeatRoute;
pub(super) use handoff::rebalance;
pub(crate) use handoff::{HandoffReceiver, states_of};
pub(super) use level_confirmation::confirm_levels;
pub(super) use missed_recoveries::report_missed_recoveries;
pub(crate) use relay_grace::grant_grace_elsewhere;
