//! Delivers transitions to the outside: at least once, and in order for each client.
//!
//! ```text
//! journal -> dispatcher -> incidents -> delivery -> receivers
//! ```
//!
//! `incidents` decides what each action is to be told, `delivery` queues that and retries, and
//! `receivers` speaks each protocol. Each action has its own incidents, outbox and worker, so one
//! that is slow delays no other. The incidents, the outboxes and the place in the journal are saved
//! together, so after a crash the same notices are made again, with the same ids.

mod delivery;
mod dispatcher;
mod failover_trait;
mod incidents;
mod notice;
mod receivers;
mod stored_state;

pub(crate) use dispatcher::Actions;
pub(crate) use failover_trait::Failover;
pub(crate) use incidents::{Census, Silence};
pub(crate) use notice::{FleetEvent, Notice};
pub(crate) use receivers::Receiver;
pub(crate) use stored_state::{ActionStats, MASS_FAILURE};
