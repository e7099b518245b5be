//! A heartbeat, and the answer to it.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::{ClientId, FailureReport, InstanceId, Labels, LevelName, Link, StreamId};
use crate::detector::Phi;

/// A heartbeat that has passed validation, or a failure that stands in the place of one. What is
/// `None` of the client keeps the value that it last had.
#[derive(Clone, Debug)]
pub(crate) struct Beat<'a> {
    pub(crate) client: ClientId,
    /// 0 if the client does not number its beats.
    pub(crate) sequence: u64,
    pub(crate) interval: Option<Duration>,
    /// It says something only together with an interval.
    pub(crate) is_punctual: bool,
    pub(crate) labels: Option<Labels>,
    pub(crate) instance: Option<InstanceId>,
    pub(crate) pid: Option<u32>,
    pub(crate) goodbye: bool,
    /// Only with a goodbye.
    pub(crate) back_within: Option<Duration>,
    /// Never with a goodbye.
    pub(crate) failure: Option<FailureReport>,
    pub(crate) link: &'a Arc<Link>,
    /// The stream that the client sent it on: that of `link`, unless a relay has passed it on.
    pub(crate) stream: StreamId,
    /// Whether that stream is this client's own and has carried its beats before.
    pub(crate) continues_stream: bool,
    /// Set if an outage of the monitor or of a relay has held it up. The client was cut off by the
    /// same outage, and has until its next beat plus this long to be heard again.
    pub(crate) grace: Option<(Cut, Duration)>,
    /// How long it was held up by that, which does not count as time since it came.
    pub(crate) excused: Duration,
    /// For display, and for telling how long an instance has stayed up.
    pub(crate) wall_time: SystemTime,
}

impl Beat<'_> {
    pub(super) fn pace(&self) -> Option<Pace> {
        self.interval.map(|interval| Pace { interval, is_punctual: self.is_punctual })
    }
}

/// How a client has said that it will beat.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Pace {
    pub(crate) interval: Duration,
    pub(crate) is_punctual: bool,
}

/// Where a client's way to this table was cut.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Cut {
    /// At this monitor, or on the link by which the client's beats come to it.
    Here,
    /// Before the monitor that passes its beats on to this one.
    Upstream,
}

/// The answer to a beat.
#[derive(Clone, Debug)]
pub(crate) struct Ack {
    /// Phi just before the beat.
    pub(crate) phi: Phi,
    pub(crate) level: LevelName,
    /// The beat was a repeat or stale, and was not taken as a sign of life.
    pub(crate) ignored: bool,
    /// The beat changed the level.
    pub(crate) changed: bool,
    /// The store has the client wrong. The answer must wait until that is put right.
    pub(crate) corrects_store: bool,
}

impl Ack {
    /// For a beat that counted, and changed nothing.
    pub(crate) fn new(phi: Phi, level: LevelName) -> Self {
        Self { phi, level, ignored: false, changed: false, corrects_store: false }
    }

    pub(crate) fn ignored(phi: Phi, level: LevelName) -> Self {
        Self { ignored: true, ..Self::new(phi, level) }
    }
}
