//! How much goes into one attempt.

use crate::actions::{notice::Notice, receivers::Protocol};

/// After each success, a limit that was lowered grows by one part in this many.
const GROWTH_DIVISOR: usize = 16;

/// Starts at what the protocol advises, and comes down if the receiver takes less.
#[derive(Debug)]
pub(super) struct BatchLimit {
    protocol: Protocol,
    bytes: usize,
}

/// What has been put into a batch so far.
#[derive(Debug, Default)]
pub(super) struct BatchSize {
    notices: usize,
    bytes: usize,
}

impl BatchLimit {
    pub(super) fn new(protocol: Protocol) -> Self {
        Self { protocol, bytes: protocol.max_bytes() }
    }

    /// Adds `notices` to `size` if they fit, and says whether they did. An empty batch has room for
    /// anything.
    pub(super) fn admit(&self, size: &mut BatchSize, notices: &[Notice]) -> bool {
        let count = size.notices + notices.len();
        if size.notices > 0 && count > self.protocol.max_notices() {
            return false;
        }
        let bytes =
            size.bytes + notices.iter().map(|one| self.protocol.size_of(one)).sum::<usize>();
        if size.notices > 0 && bytes > self.bytes {
            return false;
        }
        *size = BatchSize { notices: count, bytes };
        true
    }

    /// Takes the receiver's word that `notices` are too much for one request.
    pub(super) fn handle_too_large(&mut self, notices: &[Notice]) {
        let bytes: usize = notices.iter().map(|notice| self.protocol.size_of(notice)).sum();
        self.bytes = self.bytes.min(bytes / 2);
    }

    pub(super) fn handle_success(&mut self) {
        self.bytes = self.protocol.max_bytes().min(self.bytes + self.bytes / GROWTH_DIVISOR + 1);
    }
}
