//! From a file, the environment and flags to validated settings.
//!
//! Reading takes two passes. The first checks each key and value by itself, and the second checks
//! them against each other. Either way an error names the file, the line and the key.

mod access;
mod actions;
mod brake;
mod cluster;
mod coverage;
mod error;
mod expected;
mod file;
mod limits;
mod live;
mod role;
mod rules;
mod secret_file;
mod settings;
mod spanned_error;
mod suggest;
#[cfg(test)]
mod tests;
mod tls;
mod values;

pub(crate) use access::{Access, Credential, Token};
pub(crate) use actions::{Action, SigningKey, Target};
pub(crate) use brake::BrakeSettings;
pub(crate) use cluster::{ClusterFlags, ClusterKey, ClusterSettings};
pub(crate) use error::ConfigError;
pub(crate) use expected::Expectation;
pub(crate) use limits::Limits;
pub(crate) use live::LiveConfig;
pub(crate) use role::Role;
pub(crate) use settings::{Config, Overrides};
pub(crate) use tls::{Tls, TlsFiles, crypto};
pub(crate) use values::parse_duration;
