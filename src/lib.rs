//! How likely is it that a service has died?
//!
//! Services stream heartbeats to the `phiwatch` server, which keeps a phi accrual failure detector
//! for each. This library holds the two parts of it that other programs can use:
//!
//! | Module | Cargo features | For |
//! |---|---|---|
//! | [`detector`] | none | Judging arrivals yourself, with no I/O and no clock |
//! | `client` | `client` | Sending heartbeats from a Rust service |
//!
//! Turn the default features off to leave the server out of your build. Items that these pages do
//! not show serve the binary and its tests, and may change in any release.

#[cfg(feature = "server")]
mod actions;
#[cfg(feature = "client")]
#[doc(hidden)]
pub mod api;
#[cfg(feature = "server")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "client")]
pub mod client;
#[cfg(feature = "server")]
mod cluster;
#[cfg(feature = "server")]
mod config;
pub mod detector;
#[cfg(feature = "server")]
mod fleet;
#[cfg(feature = "client")]
mod limits;
#[cfg(feature = "server")]
mod monitor;
#[cfg(feature = "server")]
mod replay;
#[cfg(feature = "client")]
mod secret;
#[cfg(feature = "server")]
mod server;
#[cfg(test)]
#[cfg(feature = "server")]
mod simulation;
#[cfg(feature = "server")]
mod store;
#[cfg(feature = "server")]
mod task;
#[cfg(test)]
mod testing;
#[cfg(feature = "server")]
mod text;
