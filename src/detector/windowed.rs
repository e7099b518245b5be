//! The two classic models, which fit a distribution to a sliding window of gaps.
//!
//! - Normal: Hayashibara, Défago, Yared and Katayama, "The φ Accrual Failure Detector" (2004).
//!   Phi is -log10 of the tail of a normal distribution with the window's mean and deviation.
//! - Exponential: Cassandra's variant, with the mean alone. Phi is elapsed / (mean x ln 10).
//!
//! The paper does not say what to do before the window has filled. Here a prior stands in for the
//! first [`PRIOR_SAMPLES`] gaps and fades as they arrive.
//!
//! All times are in microseconds.

use std::f64::consts::LN_10;

use super::{
    gap::ClassifiedGap,
    gaussian,
    outage::OutageFilter,
    prior::{INTERVALS, Prior, clamp},
    saved::{Decoder, Encoder},
    settings::{Model, Settings},
    window::Window,
};

const PRIOR_SAMPLES: usize = 8;

/// The phi from which a gap may be an outage.
const UNLIKELY: f64 = 8.0;

#[derive(Clone, Copy, Debug)]
enum Distribution {
    Normal { min_deviation: f64 },
    Exponential,
}

#[derive(Clone, Debug)]
pub(super) struct Windowed {
    distribution: Distribution,
    window: Window,
    prior: Prior,
    /// `None` if it runs as published: with no filter, and no floor at the declared interval.
    outages: Option<OutageFilter>,
}

impl Windowed {
    pub(super) fn new(settings: &Settings, prior: Prior) -> Self {
        let distribution = if settings.model == Model::Exponential {
            Distribution::Exponential
        } else {
            // One tick of the clock at least, so that identical gaps never divide by zero.
            let min_deviation = (settings.min_std_deviation.as_micros() as f64).max(1.0);
            Distribution::Normal { min_deviation }
        };
        Self {
            distribution,
            window: Window::new(settings.window),
            prior,
            outages: (!settings.as_published).then(OutageFilter::default),
        }
    }

    pub(super) fn untaught(&self, prior: Prior) -> Self {
        Self {
            distribution: self.distribution,
            window: Window::new(self.window.capacity()),
            prior,
            outages: self.outages.as_ref().map(|_| OutageFilter::default()),
        }
    }

    /// It takes its interval from its own window, and lost beats for one long gap.
    pub(super) fn learn(&mut self, gap: ClassifiedGap, _rhythm: Prior) {
        let unlikely = self.phi(gap.length) >= UNLIKELY;
        if self.outages.as_mut().is_none_or(|outages| outages.admits(gap.kind, unlikely)) {
            self.window.push(gap.length as u64);
        }
    }

    pub(super) fn phi(&self, elapsed: f64) -> f64 {
        match self.distribution {
            Distribution::Normal { .. } => {
                gaussian::phi((elapsed - self.mean()) / self.deviation())
            }
            Distribution::Exponential => elapsed / (self.mean() * LN_10),
        }
    }

    pub(super) fn deadline(&self, phi: f64) -> f64 {
        match self.distribution {
            Distribution::Normal { .. } => self.mean() + gaussian::z_at(phi) * self.deviation(),
            Distribution::Exponential => phi * self.mean() * LN_10,
        }
    }

    /// The prior may only lengthen the estimate: two beats that happen to arrive together must
    /// not make the third look late.
    pub(super) fn mean(&self) -> f64 {
        let seen = self.window.mean();
        let mean = seen + (self.prior.interval - seen).max(0.0) * self.prior_weight();
        clamp(if self.outages.is_some() { mean.max(self.prior.declared) } else { mean })
    }

    pub(super) fn deviation(&self) -> f64 {
        let Distribution::Normal { min_deviation } = self.distribution else {
            return self.window.deviation();
        };
        let spread = if self.prior.is_known { 0.25 } else { 1.0 };
        let assumed = self.mean() * spread * self.prior_weight();
        self.window.deviation().max(assumed).max(min_deviation)
    }

    pub(super) fn samples(&self) -> u64 {
        self.window.len() as u64
    }

    pub(super) fn save(&self, out: &mut Encoder) {
        out.numbers([self.window.mean(), self.window.deviation()]);
    }

    pub(super) fn restore(
        settings: &Settings,
        prior: Prior,
        samples: u64,
        saved: &mut Decoder,
    ) -> Option<Self> {
        let count = usize::try_from(samples).ok()?;
        let mean = saved.number(0.0..=*INTERVALS.end())?;
        let deviation = saved.number(0.0..=*INTERVALS.end())?;
        let mut model = Self::new(settings, prior);
        model.window.imitate(count, mean, deviation);
        Some(model)
    }

    fn prior_weight(&self) -> f64 {
        let needed = PRIOR_SAMPLES.min(self.window.capacity());
        needed.saturating_sub(self.window.len()) as f64 / needed as f64
    }
}
