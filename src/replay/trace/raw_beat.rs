//! What the reader of each format gives.

/// A beat as a reader found it, at a time in the file's own unit.
#[derive(Clone, Copy, Debug)]
pub(super) struct RawBeat {
    pub(super) line: usize,
    pub(super) sequence: u64,
    pub(super) time: f64,
}
