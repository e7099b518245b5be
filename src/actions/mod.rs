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
//! is sent. So after a crash the same notices are sent again, with the same ids. A monitor
//! that is one of several keeps the incidents and outboxes as `sharing` describes.

mod action_state;
mod delivery;
mod fleet_events;
mod handle;
mod incidents;
mod notice;
mod receivers;
mod reconciler;
mod sender;
mod sharing;
mod stored_state;

pub(crate) use action_state::ActionStats;
#[cfg(test)]
pub(crate) use delivery::Attempt;
pub(crate) use fleet_events::{EventChange, MASS_FAILURE};
pub(crate) use handle::Actions;
pub(crate) use incidents::{BrakedGroups, OtherBrakes, Silence};
pub(crate) use notice::{FleetEvent, Notice, Subject};
pub(crate) use receivers::Receiver;
#[cfg(test)]
pub(crate) use receivers::{Failure, FailureKind, request_body};
pub(crate) use reconciler::Reconciler;
pub(crate) use sender::send_notices;
pub(crate) use sharing::{IncidentKey, Replica, SharedIncident};
