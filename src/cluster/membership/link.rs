//! Whether messages get through to one other member, and back.
//!
//! Each status says when it was sent, and the answering status echoes that time. So a link that is up
//! has worked in both directions lately, and a status that has waited in a queue proves nothing.

use std::time::Duration;

use crate::{api::peer::Status, monitor::Moment};

/// A link is down once no status that was sent in this long has been echoed.
pub(super) const TIMEOUT: Duration = Duration::from_millis(2500);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum LinkState {
    /// It has had no time to form. It is down unless it has by then.
    Awaited {
        until: Moment,
    },
    Up {
        session: u64,
    },
    Down {
        since: Moment,
    },
}

/// Its times are in real time.
#[derive(Debug)]
pub(super) struct Link {
    pub(super) state: LinkState,
    /// When the newest status was sent that the other has echoed.
    pub(super) echoed: Moment,
    /// An echo of anything earlier is of no use.
    opened: Moment,
    /// The other's newest status, and when it came.
    pub(super) status: Status,
    pub(super) heard: Moment,
    /// Whether the other should not have to wait for the next regular status.
    pub(super) owes_answer: bool,
}

impl Link {
    pub(super) fn new(now: Moment) -> Self {
        Self {
            state: LinkState::Awaited { until: now + TIMEOUT },
            echoed: Moment::default(),
            opened: now,
            status: Status::default(),
            heard: now,
            owes_answer: true,
        }
    }

    /// Takes a status that is meant for this member's run `boot`, or for an earlier one.
    pub(super) fn handle_status(&mut self, now: Moment, boot: u64, status: Status) {
        if status.sent < self.status.sent {
            return;
        }
        let echo = Moment::from_micros(status.echo);
        if status.echo_boot == boot && (self.opened..=now).contains(&echo) {
            self.echoed = self.echoed.max(echo);
        }
        self.owes_answer |= self.session().is_none();
        self.status = status;
        self.heard = now;
    }

    /// Brings the state up to date. If the link comes up, `next_number` names its session.
    pub(super) fn poll(&mut self, now: Moment, next_number: impl FnOnce() -> u64) {
        let works = now.since(self.echoed) < TIMEOUT;
        self.state = match self.state {
            state @ LinkState::Up { .. } if works => state,
            _ if works => LinkState::Up { session: next_number() },
            state @ LinkState::Awaited { until } if now < until => state,
            state @ LinkState::Down { .. } => state,
            _ => LinkState::Down { since: now },
        };
    }

    pub(super) fn session(&self) -> Option<u64> {
        if let LinkState::Up { session } = self.state { Some(session) } else { None }
    }

    /// Whether the other's statuses get here, whatever becomes of this member's.
    pub(super) fn is_heard(&self, now: Moment) -> bool {
        self.status.sent > 0 && now.since(self.heard) < TIMEOUT
    }

    pub(super) fn is_down(&self) -> bool {
        matches!(self.state, LinkState::Down { .. })
    }
}
