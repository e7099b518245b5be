//! How those who do not run the table can read it.

use super::{Client, ClientId, Now, Time};

/// A running table of clients, with its clock. Each client that it shows is up to date.
pub(crate) trait ClientSource: std::fmt::Debug + Send + Sync {
    fn time(&self) -> Time;

    /// Calls `look` if there is such a client.
    fn inspect(&self, id: &ClientId, look: &mut dyn FnMut(&Client, Now));

    /// Calls `look` for every client. It blocks.
    fn inspect_all(&self, look: &mut dyn FnMut(&Client, Now));
}
