//! Decides what each action is to be told, and what holds that back. Nothing here does I/O.

mod brake;
mod client_state;
mod incident;
mod incident_table;
mod silences;
#[cfg(test)]
mod tests;

pub(super) use brake::{Brake, Census};
pub(crate) use brake::{BrakedGroups, OtherBrakes};
pub(super) use client_state::ClientState;
pub(super) use incident::Incident;
pub(super) use incident_table::{IncidentTable, StoredIncident};
pub(crate) use silences::Silence;
pub(super) use silences::{Silences, TooManySilences};
