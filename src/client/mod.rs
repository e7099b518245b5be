//! The SDK: sends heartbeats from a Rust service.
//!
//! ```no_run
//! use std::time::Duration;
//! use phiwatch::client::Heartbeat;
//!
//! let heartbeat = Heartbeat::builder("billing-1")
//!     .server("http://127.0.0.1:7468")
//!     .interval(Duration::from_secs(1))
//!     .label("zone", "eu-1")
//!     .start()?;
//!
//! // ... the service runs ...
//!
//! heartbeat.goodbye_blocking()?;
//! # Ok::<(), phiwatch::client::Error>(())
//! ```
//!
//! Beats are sent from a thread of the SDK's own, so the host needs no async runtime and is never
//! blocked. It also means that they go on while the rest of the process hangs: tie them to its
//! real work with [`Builder::check`]. A service that cannot go on says so with [`Heartbeat::fail`].
//! Trouble is retried for ever, logged through `tracing` and
//! shown by [`Heartbeat::status`].

mod backoff;
mod credentials;
mod endpoint;
mod error;
mod goodbye;
mod heartbeat;
mod lock;
mod message;
mod outgoing;
mod relay;
mod runtime;
mod session;
mod status;
mod stream;
mod task;
mod ticks;
mod uplink;
mod validation;
mod verdict_slot;

pub use error::Error;
pub use heartbeat::{Builder, Heartbeat};
pub use relay::{Relay, RelayedClient};
pub use status::Status;
#[cfg(feature = "server")]
pub(crate) use {
    credentials::Credentials,
    endpoint::{Connection, DEFAULT_SERVER, Server, describe},
    outgoing::{Outgoing, OutgoingKind},
    uplink::Uplink,
    verdict_slot::{LastVerdict, VerdictSlot},
};
