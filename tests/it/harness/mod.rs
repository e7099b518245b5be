//! What the tests share: processes, a monitor, clients for it, and a way to wait.
//!
//! No test measures time. Each waits for what must happen, and the limit on that wait is only
//! there to end a test that has failed.

mod assertions;
mod beats;
mod certificates;
mod cluster;
mod crowd;
pub mod http;
mod levels;
mod monitor;
mod process;
mod proxy;
mod receiver;
mod wait;
mod watcher;

pub use assertions::assert_has;
pub use beats::{BeatStream, beat, goodbye, labelled};
pub use certificates::Authority;
pub use cluster::{Cluster, KEY};
pub use crowd::{Crowd, heavy};
pub use levels::{INSTANT, NEVER, QUICK};
pub use monitor::{Monitor, free_address};
pub use process::{Process, phiwatch};
pub use proxy::Proxy;
pub use receiver::Receiver;
pub use wait::{find, soon, until};
pub use watcher::Watcher;
