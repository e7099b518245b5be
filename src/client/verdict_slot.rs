//! How a monitor's answer to a relayed beat gets back to whoever sent the beat.

use std::sync::{Arc, Mutex};

use tonic::Code;

use super::lock::lock;

/// What the monitor last said of one client.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum LastVerdict {
    #[default]
    None,
    Level(String),
    Refused(Code, String),
}

/// Where the [`LastVerdict`] on a client is kept for whoever sent its beats.
#[derive(Clone, Debug, Default)]
pub(crate) struct VerdictSlot(Arc<Mutex<LastVerdict>>);

impl VerdictSlot {
    pub(crate) fn read(&self) -> LastVerdict {
        lock(&self.0).clone()
    }

    pub(super) fn write(&self, verdict: LastVerdict) {
        *lock(&self.0) = verdict;
    }
}
