//! An open-loop load: beats leave on a fixed schedule, whatever the server does.
//!
//! The clients' phases are spread evenly over the interval, and what is due is sent each
//! millisecond. It writes HTTP/2 itself, since a tonic client costs as much as the server that it
//! would measure. It does not reconnect: a stream that ends is counted, and stays ended.

mod codec;
mod connection;
mod controls;
mod driver;
mod frame;
mod handle;
mod plan;
mod tally;

pub use handle::Load;
pub use plan::{Plan, Protocol};
pub use tally::{Tally, print_tallies};
