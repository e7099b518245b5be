//! What a gap between two beats means. [`Rhythm`](super::rhythm::Rhythm) decides that, once, and
//! every model learns from its answer.

/// A gap that has been classified.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ClassifiedGap {
    pub(super) kind: GapKind,
    /// In microseconds.
    pub(super) length: f64,
    /// Its length in the intervals that were expected when it came.
    pub(super) intervals: f64,
    /// That, shared among the beats that were lost in it.
    pub(super) per_beat: f64,
    /// Whether it is the first of what may become a new rhythm.
    pub(super) begins_run: bool,
    /// Whether the client held beats back in it. Then even a punctual one's gap counts in intervals.
    pub(crate) has_skips: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum GapKind {
    /// Up to a few intervals, with or without lost beats.
    Ordinary,
    /// Longer, and within what a link may teach. Stalls that recur come to be tolerated.
    Stall,
    /// Longer than a link may teach. It is never learnt.
    Outage,
    /// Short, since the last stall or outage held its beat back.
    Backlog,
    /// One of many short gaps in a row, with no stall to explain them.
    Burst,
    /// One of the first gaps of a client that declared no interval.
    Unknown,
    /// The last of a run that has become the new interval.
    NewRhythm,
}
