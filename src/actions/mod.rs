//! Tells the outside where each client stands: at least once, and in order for each client.
//!
//! ```text
//! journal, fleet -> reconciler -> incidents -> delivery -> sender -> receivers
//! ```
//!
//! `incidents` compares what each action has been told with what is so, and makes a notice of the
//! difference. `delivery` queues the notices and decides what to try when. Neither does I/O or reads
//! a clock: the [`Reconciler`] and [`send_notices`] drive them. `receivers` speaks each protocol.
//!
//! The incidents, the outboxes and the place in the journal are saved together, and before anything
//! is sent. So after a crash the same notices are sent again, with the same ids.

mod action_state;
mod delivery;
mod failover_trait;
mod handle;
mod incidents;
mod notice;
mod receivers;
mod reconciler;
mod sender;
mod stored_state;

pub(crate) use action_state::ActionStats;
#[cfg(test)]
pub(crate) use delivery::Attempt;
pub(crate) use failover_trait::Failover;
pub(crate) use handle::Actions;
pub(crate) use incidents::Silence;
pub(crate) use notice::{FleetEvent, Notice};
pub(crate) use receivers::Receiver;
#[cfg(test)]
pub(crate) use receivers::{Failure, FailureKind, request_body};
pub(crate) use reconciler::Reconciler;
pub(crate) use sender::send_notices;
pub(crate) use stored_state::MASS_FAILURE;
