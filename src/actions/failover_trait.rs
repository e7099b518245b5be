//! How a monitor shares the delivery of notices with others that make the same ones.

use std::fmt;

use super::Notice;
use crate::monitor::ClientId;

/// A lone monitor has none, and delivers every notice itself. Actions go by their names.
pub(crate) trait Failover: fmt::Debug + Send + Sync {
    /// Gives `notice` back if it is for this monitor to deliver now.
    fn claim(&self, action: &str, notice: Notice) -> Option<Notice>;

    /// The notices that were not for this monitor to deliver, and now are.
    fn take_over(&self, action: &str) -> Vec<Notice>;

    /// Whether it is for this monitor to repeat the alerts of `client` that are still firing.
    fn repeats(&self, client: &ClientId) -> bool;

    /// The journal of the monitor that leads `client`, if that is another.
    fn lead_of(&self, client: &ClientId) -> Option<u64>;

    /// Whether this monitor is cut off from the others, so that every client seems quiet to it.
    fn is_isolated(&self) -> bool;

    /// Drops what is kept for an action that is no longer configured.
    fn remove_action(&self, action: &str);
}
