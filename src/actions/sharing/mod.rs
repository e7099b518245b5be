//! For a monitor that shares its incidents with others.
//!
//! Each incident is then a [`SharedIncident`], of which every monitor has a copy in its [`Replica`].
//! Only the monitor that leads a client compares its incidents with the client and delivers their
//! notices. How the copies travel, and who leads, is not decided here.

mod replica_trait;
mod shared_action;
mod shared_incident;
#[cfg(test)]
mod tests;

pub(crate) use replica_trait::{IncidentKey, Replica};
pub(super) use shared_action::{LedSubjects, SharedAction};
pub(crate) use shared_incident::SharedIncident;
