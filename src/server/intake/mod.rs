//! Takes a beat that has been read to where it is judged, and notices relays that are lost.

mod destination;
mod relay_link;
mod relay_watcher;
mod relays;

pub(super) use destination::{Destination, Intake};
pub(crate) use relay_link::RelayLink;
pub(super) use relay_watcher::RELAY_LOST;
pub(crate) use relay_watcher::RelayWatcher;
pub(crate) use relays::Relays;
