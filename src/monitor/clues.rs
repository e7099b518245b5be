//! What is known of a client besides the time since its last beat, and what that does to phi.
//!
//! | Clue | Effect |
//! |---|---|
//! | Its check fails | The time since the beat counts in intervals. A punctual client must go on reporting. |
//! | A punctual client's stream has broken | A beat is due from then, once it has had time to dial again. |
//! | Its program has ended, or it is not back when it said | It is known to be down. |
//!
//! Each time here is how long after the last beat something happened, in the time that counts against
//! the client. So a stall, a grace or a restart excuses as much of it as of the wait for a beat. A break
//! or a death is dated ahead while another process may still take the id.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{FailureReport, Reason};
use crate::detector::{Detector, Phi};

/// A break says nothing for this long, which allows for a proxy that restarts in 2 s.
pub(super) const REDIAL_TIME: Duration = Duration::from_secs(4);

/// For as long, a break explains missing beats, but never more than this many. A client that beats
/// several times a second has asked to be missed sooner.
const REDIAL_INTERVALS: u32 = 4;

/// A process's last beat may come this long after its fatal report, which is a call of its own.
const CROSSING: Duration = Duration::from_secs(3);

/// It is stored as JSON, so its fields are part of the store's format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Clues {
    /// It outlasts the next beat, and goes once the client is healthy.
    pub(super) failure: Option<Reason>,
    /// What stands for its last beat was a failure, with which it joined or came back.
    pub(super) has_only_failed: bool,
    /// If so, until when it enters no level. That is fixed then, so that a reload resolves nothing.
    pub(super) starts_by: Duration,
    /// When it last said that its check fails.
    pub(super) failed_check: Option<Duration>,
    pub(super) broke: Option<Duration>,
    /// When its program ended, and when the present instance said so, which may be a later one.
    pub(super) died: Option<Duration>,
    pub(super) last_fatal: Option<Duration>,
    /// The last beat was a goodbye, by which it must be back then.
    pub(super) back_within: Option<Duration>,
}

impl Clues {
    pub(super) fn of_absence(back_within: Duration) -> Self {
        let time = in_one_unit(back_within);
        let failure = format!("it was not back within {time} of its goodbye");
        Self { failure: Some(failure.into()), back_within: Some(back_within), ..Self::default() }
    }

    /// Another process may take the id within `standby`.
    pub(super) fn handle_report(
        &mut self,
        elapsed: Duration,
        report: &FailureReport,
        standby: Duration,
    ) {
        self.failure = Some(report.reason.clone());
        if report.is_fatal {
            self.died.get_or_insert(elapsed + standby);
            self.last_fatal = Some(elapsed);
        } else {
            self.failed_check = Some(elapsed);
            self.broke = None;
        }
    }

    /// Has what is dated later than `elapsed` count from then.
    pub(super) fn bring_forward(&mut self, elapsed: Duration) {
        for time in [&mut self.broke, &mut self.died].into_iter().flatten() {
            *time = elapsed.min(*time);
        }
    }

    /// Takes in those of another table, which has had the same last beat `elapsed` ago. A break
    /// stands only if both know of it, since the other may have heard the client dial again.
    pub(super) fn merge(&mut self, elapsed: Duration, other: Self) {
        let has_later_reason = other.last_report() > self.last_report();
        if self.failure.is_none() || has_later_reason {
            self.failure = other.failure;
        }
        self.failed_check = self.failed_check.max(other.failed_check.map(|time| time.min(elapsed)));
        self.broke = self.broke.filter(|_| other.broke.is_some());
        self.died = self.died.or(other.died);
        self.back_within = self.back_within.or(other.back_within);
    }

    /// When it last reported a failure.
    pub(super) fn last_report(&self) -> Option<Duration> {
        self.failed_check.max(self.died).max(self.last_fatal)
    }

    /// Whether a beat of the present instance's, at `elapsed`, must have been sent before its end.
    pub(super) fn has_just_died(&self, elapsed: Duration) -> bool {
        self.last_fatal.is_some_and(|time| elapsed < time + CROSSING)
    }

    /// Phi at `elapsed`, for a client that is not known to be down.
    pub(super) fn phi(&self, detector: &Detector, elapsed: Duration) -> Phi {
        let since = |time| elapsed.saturating_sub(time);
        let by_beats = match self.failed_check {
            Some(report) => detector.in_intervals().phi(elapsed).max(detector.phi(since(report))),
            None => detector.phi(elapsed),
        };
        match self.broke.map(since).filter(|&late| late >= REDIAL_TIME) {
            Some(late) => by_beats.max(detector.phi(detector.expected_interval() + late)),
            None => by_beats,
        }
    }

    /// The reverse of [`Self::phi`].
    pub(super) fn deadline(&self, detector: &Detector, phi: Phi) -> Duration {
        let wait = detector.deadline(phi);
        let by_beats = match self.failed_check {
            Some(report) => detector.in_intervals().deadline(phi).min(report.saturating_add(wait)),
            None => wait,
        };
        let late = wait.saturating_sub(detector.expected_interval()).max(REDIAL_TIME);
        self.broke.map_or(by_beats, |broke| by_beats.min(broke.saturating_add(late)))
    }

    /// Until when phi enters no level, since the client was on time until its stream broke.
    pub(super) fn redials_until(&self, detector: &Detector) -> Duration {
        let interval = detector.expected_interval();
        let on_time = interval + detector.lateness_unit() / 2;
        let broke = self.broke.filter(|&broke| broke <= on_time);
        broke.map_or(Duration::ZERO, |broke| broke + REDIAL_TIME.min(REDIAL_INTERVALS * interval))
    }
}

/// As it was most likely given: `25h`, and not `1day 1h`.
fn in_one_unit(time: Duration) -> String {
    let millis = time.as_millis();
    let units = [(86_400_000, "d"), (3_600_000, "h"), (60_000, "m"), (1000, "s")];
    let whole = units.into_iter().find(|&(length, _)| millis.is_multiple_of(length));
    let (length, unit) = whole.unwrap_or((1, "ms"));
    format!("{}{unit}", millis / length)
}
