//! The limit on how fast one stream may send.

use std::time::Duration;

use tonic::Status;

use crate::{monitor::Now, server::telemetry::Rejection};

const WINDOW: Duration = Duration::from_secs(1);

/// A window lasts a second of counted time, and allows for all the real time in it. So the backlog
/// from a stall of the monitor's own is no offence.
#[derive(Debug)]
pub(super) struct RateLimit {
    per_second: usize,
    began: Now,
    messages: usize,
}

impl RateLimit {
    pub(super) fn new(now: Now, per_second: usize) -> Self {
        Self { per_second, began: now, messages: 0 }
    }

    pub(super) fn admit(&mut self, now: Now) -> Result<(), Status> {
        if now.counted.since(self.began.counted) >= WINDOW {
            *self = Self::new(now, self.per_second);
        }
        self.messages += 1;
        let seconds = now.real.since(self.began.real).as_secs() as usize + 1;
        if self.messages <= self.per_second.saturating_mul(seconds) {
            return Ok(());
        }
        Rejection::BeatRate.count();
        Err(Status::resource_exhausted(format!(
            "over {} messages a second on one stream: beat less often, or batch them over Relay",
            self.per_second
        )))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::Moment;

    #[test]
    fn a_flood_is_refused_but_the_backlog_from_a_stall_is_not() {
        let start = Now { counted: Moment::START, real: Moment::START };
        let admitted = |now| {
            let mut limit = RateLimit::new(start, 10);
            (0..1000).take_while(|_| limit.admit(now).is_ok()).count()
        };
        assert_eq!(admitted(start), 10);
        assert_eq!(admitted(Now { real: start.real + 60 * WINDOW, ..start }), 610);
    }
}
