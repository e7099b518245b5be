//! The running table of clients: `monitor` with a clock, locks and tasks around it.
//!
//! [`Fleet`] is what the rest of the server uses. Beats and queries go in, and events come out
//! through the store's journal. The free functions here are the tasks that keep it running.

mod arrival_recorders;
mod clock;
mod custom_thresholds;
mod excused_time;
mod expected_clients;
mod level_timer;
mod listing;
mod metrics;
mod most_suspect;
mod pending_confirmations;
mod sharded_table;
mod sorted_ids;
mod stall_watchdog;
mod transition_log;

pub(crate) use arrival_recorders::Arrival;
#[cfg(test)]
pub(crate) use clock::TimeSource;
#[cfg(test)]
pub(crate) use excused_time::ExcusedTime;
pub(crate) use expected_clients::{Counts, ExpectedClients, SharedFleet, Total};
pub(crate) use level_timer::fire_timers;
pub(crate) use listing::{Filter, MAX_PAGE_BYTES, list};
pub(crate) use metrics::{register_level_metrics, register_metrics};
pub(crate) use most_suspect::{MostSuspect, SortKey};
pub(crate) use sharded_table::{Fleet, Refusal};
pub(crate) use stall_watchdog::watch_for_stalls;
pub(crate) use transition_log::log_events;
