//! What each kind of receiver can take, which is all that `delivery` needs to know of it.

use super::{alertmanager, webhook};
use crate::{
    actions::notice::Notice,
    config::{Action, Target},
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Protocol {
    Webhook,
    Alertmanager,
    Command { concurrency: usize },
}

impl Protocol {
    pub(crate) fn of(action: &Action) -> Self {
        match action.target {
            Target::Webhook { .. } => Self::Webhook,
            Target::Alertmanager { .. } => Self::Alertmanager,
            Target::Command { concurrency, .. } => Self::Command { concurrency },
        }
    }

    /// The most notices in one attempt.
    pub(crate) fn max_notices(self) -> usize {
        match self {
            Self::Webhook => 100,
            Self::Alertmanager => 1000,
            Self::Command { .. } => 1,
        }
    }

    /// The most bytes of notices in one attempt, unless it has only one.
    pub(crate) fn max_bytes(self) -> usize {
        match self {
            Self::Webhook => webhook::MAX_NOTICE_BYTES,
            // Well under the megabyte that proxies take by default.
            Self::Alertmanager => 256_000,
            Self::Command { .. } => 0,
        }
    }

    /// What `notice` adds to a request.
    pub(crate) fn size_of(self, notice: &Notice) -> usize {
        match self {
            Self::Webhook => notice.to_json().to_string().len() + ",".len(),
            Self::Alertmanager => alertmanager::size_of(notice),
            Self::Command { .. } => 0,
        }
    }

    /// How many attempts may run at once.
    pub(crate) fn max_attempts(self) -> usize {
        if let Self::Command { concurrency } = self { concurrency } else { 2 }
    }

    /// How many of those may be first attempts.
    pub(crate) fn max_first_attempts(self) -> usize {
        if let Self::Command { concurrency } = self { concurrency } else { 1 }
    }

    /// How many of those may be retries. A turn is left for what is new, if there are two.
    pub(crate) fn max_retries(self) -> usize {
        (self.max_attempts() - 1).max(1)
    }

    /// Whether the failure of one attempt is a reason to wait with the next.
    pub(crate) fn has_one_receiver(self) -> bool {
        !matches!(self, Self::Command { .. })
    }
}
