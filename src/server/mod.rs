//! The monitor on the network, and the start and stop of the whole.
//!
//! `net` accepts connections and says who is calling. `grpc` and `http` speak their protocols.
//! `intake` takes a beat to where it is judged. `wiring` gives each of these the parts that it uses.

mod grpc;
mod http;
mod intake;
mod lifecycle;
mod net;
mod reload;
mod run;
mod telemetry;
mod wiring;

#[cfg(test)]
pub(crate) use intake::{RelayLink, RelayWatcher, Relays};
pub(crate) use run::{Server, Upstream};
