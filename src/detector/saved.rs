//! The bytes of a saved detector. They outlive releases: a change takes a new [`Layout`], and the
//! old ones stay readable.
//!
//! A layout byte comes first. Counts are `u64` and other numbers `f64`, both little-endian. Every
//! layout goes on with the mean interval in microseconds, or 0 if it is only a guess, and then:
//!
//! | Layout | Fields |
//! |---|---|
//! | 1, calibrated | gaps seen, gaps in the mean, 3 of lateness, 5 widths, 2 stalls |
//! | 2, windowed | gaps in the window, their mean, their deviation |
//! | 3, punctual | As 1, in the unit of a punctual client's lateness |

use std::ops::RangeInclusive;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Layout {
    Calibrated = 1,
    Windowed = 2,
    Punctual = 3,
}

#[derive(Debug)]
pub(crate) struct Encoder(Vec<u8>);

impl Encoder {
    pub(super) fn new(layout: Layout) -> Self {
        Self(vec![layout as u8])
    }

    pub(super) fn count(&mut self, count: u64) {
        self.0.extend(count.to_le_bytes());
    }

    pub(super) fn numbers<const N: usize>(&mut self, numbers: [f64; N]) {
        self.0.extend(numbers.map(f64::to_le_bytes).as_flattened());
    }

    pub(super) fn finish(self) -> Vec<u8> {
        self.0
    }
}

#[derive(Debug)]
pub(crate) struct Decoder<'a>(&'a [u8]);

impl<'a> Decoder<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Option<(Layout, Self)> {
        let (&tag, rest) = bytes.split_first()?;
        let layouts = [Layout::Calibrated, Layout::Windowed, Layout::Punctual];
        Some((layouts.into_iter().find(|&layout| layout as u8 == tag)?, Self(rest)))
    }

    pub(super) fn count(&mut self) -> Option<u64> {
        let (bytes, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(u64::from_le_bytes(*bytes))
    }

    /// The next number, if it is within `range`, as NaN never is.
    pub(super) fn number(&mut self, range: RangeInclusive<f64>) -> Option<f64> {
        self.count().map(f64::from_bits).filter(|number| range.contains(number))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
