//! What the actions need from whoever keeps the monitors' copies in step.

use std::{
    fmt,
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Serialize};

use super::SharedIncident;
use crate::{
    actions::{Silence, notice::Subject},
    config::Config,
    monitor::{Assignment, ClientId},
    store::{Edits, Position},
};

/// Names a shared incident. It is stored.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct IncidentKey {
    pub(crate) action: String,
    pub(crate) subject: Subject,
}

impl IncidentKey {
    /// Where the open fleet events are kept. No action has this name.
    pub(crate) const EVENTS: Self = Self { action: String::new(), subject: None };

    pub(crate) fn of_client(action: &str, client: &ClientId) -> Self {
        Self { action: action.to_owned(), subject: Some(client.clone()) }
    }
}

/// This monitor's copy of all that is shared. It is called with the actions locked.
pub(crate) trait Replica: fmt::Debug + Send + Sync {
    /// Whether this monitor acts for a client, or else for the fleet.
    fn assignment(&self, subject: &Subject) -> Assignment;

    /// A number that changes whenever some assignment may have. `None` while this monitor may be
    /// behind the others: it has just started or stalled, or it is cut off.
    fn generation(&self) -> Option<u64>;

    /// Whether every monitor is at work. Then a client's lead has it, if any does.
    fn is_whole(&self) -> bool;

    /// The longest that another monitor has been leading without a break.
    fn others_have_led_for(&self) -> Duration;

    /// The share of all clients that this monitor's table holds.
    fn share_of_clients(&self) -> f64;

    /// Takes note of this monitor's settings, before the actions come under them.
    fn configure(&self, config: &Config);

    /// Whether all monitors are known to have had those for a while.
    fn is_config_agreed(&self) -> bool;

    /// Each version of an incident that no other has replaced. There are several only if monitors
    /// have changed it unknown to each other.
    fn read(&self, key: &IncidentKey) -> Vec<SharedIncident>;

    /// Those versions as one.
    fn combined(&self, key: &IncidentKey, now: SystemTime) -> SharedIncident {
        SharedIncident::combine(self.read(key), now)
    }

    /// Replaces them all. It gives a number that rises with each change.
    fn write(&self, key: &IncidentKey, incident: SharedIncident, edits: &mut Edits) -> u64;

    /// The incidents that are not over.
    fn open_incidents(&self) -> Vec<IncidentKey>;

    /// Whether `time` was before this monitor last caught up, and the incident has changed since
    /// without this run's doing.
    fn is_overtaken(&self, key: &IncidentKey, time: SystemTime) -> bool;

    /// The id and the time of the client's last removal, if that was lately.
    fn removal(&self, client: &ClientId) -> Option<(Position, SystemTime)>;

    fn write_silence(&self, silence: Silence, edits: &mut Edits);
}
