//! Decides what each action is to be told, and what holds that back. Nothing here does I/O.

mod brake;
mod incident;
mod incident_table;
mod silences;

pub(crate) use brake::Census;
pub(super) use brake::{Brake, BrakeChange};
pub(super) use incident_table::{IncidentTable, StoredIncident};
pub(crate) use silences::Silence;
pub(super) use silences::{Silences, TooManySilences};
