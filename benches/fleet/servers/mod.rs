//! The servers that are measured, each in a process and a temporary folder of its own.

mod channel;
pub mod echo;
pub mod etcd;
mod monitor;
mod rival;

pub use monitor::{Monitor, Queries, Setup};
