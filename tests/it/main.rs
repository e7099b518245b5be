//! The real binary, driven as its users drive it. One test program, so that it links once.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

mod actions;
mod beat;
mod cli;
mod cluster;
mod cluster_changes;
mod durability;
mod failures;
mod grpc;
mod harness;
mod incidents;
mod judgement;
mod limits;
mod operation;
mod page;
mod record;
mod relay;
mod replay;
mod scrape;
mod sdk;
mod security;
mod stalls;
mod tls;
mod watch;
mod wrapper;
