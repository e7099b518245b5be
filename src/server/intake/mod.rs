//! Takes a beat that has been read to where it is judged, and notices relays that are lost.

mod destination;
mod relays;

pub(super) use destination::{Destination, Intake};
pub(super) use relays::{RELAY_LOST, RelayLink, RelayWatcher, Relays};
