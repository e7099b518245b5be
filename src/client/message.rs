//! What a heartbeat has to tell a monitor.

use std::time::Duration;

use crate::{
    api::{BeatRequest, ReportFailureRequest},
    limits::cut_reason,
};

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Message {
    /// That of the beat that it is, or stands in the place of.
    pub(super) sequence: u64,
    pub(super) kind: Kind,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Kind {
    Beat,
    /// The check has been running for this long.
    SlowCheck(Duration),
    FailedCheck(String),
    Goodbye {
        back_within: Option<Duration>,
    },
    Fatal(String),
}

/// A message as it is sent. A monitor from before there were reports must not take one for a beat,
/// so they have a call of their own.
pub(super) enum Request {
    Beat(BeatRequest),
    Report(ReportFailureRequest),
}

/// Where a message stands among a heartbeat's. A later one has a higher place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    sequence: u64,
    /// False if the outcome of its check is yet to come, perhaps with the same sequence number.
    is_outcome: bool,
}

impl Place {
    pub(super) fn of_beat(sequence: u64) -> Self {
        Self { sequence, is_outcome: true }
    }
}

impl Message {
    pub(super) fn place(&self) -> Place {
        Place { sequence: self.sequence, is_outcome: !matches!(self.kind, Kind::SlowCheck(_)) }
    }

    /// Whether no other follows it.
    pub(super) fn is_last(&self) -> bool {
        matches!(self.kind, Kind::Goodbye { .. } | Kind::Fatal(_))
    }

    /// A report always has the `introduction`. A beat has it if it `opens_stream`.
    pub(super) fn to_request(&self, introduction: &BeatRequest, opens_stream: bool) -> Request {
        let beat = |is_whole: bool| BeatRequest {
            sequence: self.sequence,
            ..if is_whole { introduction.clone() } else { BeatRequest::default() }
        };
        let report = |reason: &str, fatal| {
            let reason = cut_reason(reason).to_owned();
            Request::Report(ReportFailureRequest { beat: Some(beat(true)), reason, fatal })
        };
        match &self.kind {
            Kind::Beat => Request::Beat(beat(opens_stream)),
            Kind::Goodbye { back_within } => Request::Beat(BeatRequest {
                goodbye: true,
                back_within: back_within.and_then(|time| time.try_into().ok()),
                ..beat(opens_stream)
            }),
            Kind::SlowCheck(time) => {
                let seconds = time.as_secs_f64();
                report(&format!("the check is still running after {seconds:.1} s"), false)
            }
            Kind::FailedCheck(reason) => report(reason, false),
            Kind::Fatal(reason) => report(reason, true),
        }
    }
}
