//! The subcommands, one to a file, and what they share.

mod args;
mod beat;
mod check_config;
mod command;
mod demo;
mod forget;
mod format;
mod history;
mod json;
mod logging;
mod members;
mod probe;
mod record;
mod relay;
mod remote;
mod replay;
mod serve;
mod service;
mod signals;
mod silence;
mod status;
mod table;
mod test_action;
mod watch;

pub use command::main;
