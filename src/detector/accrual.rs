//! The detector as callers see it: durations and phis, whatever the model.

use std::time::Duration;

use super::{
    calibrated::Calibrated,
    phi::Phi,
    prior::{INTERVALS, Prior},
    saved::{Decoder, Encoder, Layout},
    settings::{Model, Settings},
    windowed::Windowed,
};

/// The failure detector for one client. It works in whole microseconds.
#[derive(Clone, Debug)]
pub struct Detector {
    model: AnyModel,
    acceptable_pause: Duration,
}

/// The model that the settings chose, and what it has learnt.
#[derive(Clone, Debug)]
enum AnyModel {
    Calibrated(Calibrated),
    Windowed(Windowed),
}

impl AnyModel {
    fn layout(&self) -> Layout {
        match self {
            Self::Calibrated(_) => Layout::Calibrated,
            Self::Windowed(_) => Layout::Windowed,
        }
    }
}

/// Evaluates an expression on whichever model an [`AnyModel`] holds.
macro_rules! with_model {
    ($any:expr, $model:ident => $expression:expr) => {
        match $any {
            AnyModel::Calibrated($model) => $expression,
            AnyModel::Windowed($model) => $expression,
        }
    };
}

impl Detector {
    /// A detector for a client whose first beat has just come. `interval` is how often it means
    /// to beat, if known. Otherwise the detector guesses a second until it sees better.
    pub fn new(settings: &Settings, interval: Option<Duration>) -> Self {
        Self::from_prior(settings, Prior::new(interval))
    }

    fn from_prior(settings: &Settings, prior: Prior) -> Self {
        let model = match settings.model {
            Model::Calibrated => AnyModel::Calibrated(Calibrated::new(prior)),
            Model::Normal | Model::Exponential => {
                AnyModel::Windowed(Windowed::new(settings, prior))
            }
        };
        Self { model, acceptable_pause: settings.acceptable_pause }
    }

    /// Learns from a beat that came `gap` after the one before. `lost` is how many beats between
    /// the two never came, by their sequence numbers: 0 if there are none to tell.
    pub fn observe(&mut self, gap: Duration, lost: u64) {
        match &mut self.model {
            AnyModel::Calibrated(model) => model.observe(micros(gap), lost),
            // To these a loss is a long gap like any other.
            AnyModel::Windowed(model) => model.observe(micros(gap)),
        }
    }

    /// The suspicion when `elapsed` has passed since the last beat. It never falls as that grows.
    pub fn phi(&self, elapsed: Duration) -> Phi {
        match elapsed.checked_sub(self.acceptable_pause) {
            Some(counted) => self.phi_after(micros(counted)),
            None => Phi::ZERO,
        }
    }

    fn phi_after(&self, micros: f64) -> Phi {
        Phi::saturating(with_model!(&self.model, model => model.phi(micros)))
    }

    /// The first whole microsecond after the last beat at which the suspicion has reached `phi`.
    pub fn deadline(&self, phi: Phi) -> Duration {
        if phi == Phi::ZERO {
            return Duration::ZERO;
        }
        // The model's inverse is good to far less than half a microsecond, so the answer is the
        // nearest whole one or the next.
        let nearest = (with_model!(&self.model, model => model.deadline(phi.get())) + 0.5) as u64;
        let short = self.phi_after(nearest as f64) < phi;
        Duration::from_micros(nearest.saturating_add(short.into()))
            .saturating_add(self.acceptable_pause)
    }

    /// The usual gap between beats.
    pub fn expected_interval(&self) -> Duration {
        duration(self.mean())
    }

    fn mean(&self) -> f64 {
        with_model!(&self.model, model => model.mean())
    }

    /// The standard deviation of the gap between beats.
    pub fn deviation(&self) -> Duration {
        duration(with_model!(&self.model, model => model.deviation()))
    }

    /// How many gaps the estimate rests on.
    pub fn samples(&self) -> u64 {
        with_model!(&self.model, model => model.samples())
    }
}

#[cfg_attr(not(feature = "server"), allow(dead_code, reason = "only the server keeps state"))]
impl Detector {
    /// What has been learnt, in at most 105 bytes that every later release can read.
    pub(crate) fn save(&self) -> Vec<u8> {
        let mut out = Encoder::new(self.model.layout());
        let is_guess = with_model!(&self.model, model => model.is_guess());
        out.numbers([if is_guess { 0.0 } else { self.mean() }]);
        with_model!(&self.model, model => model.save(&mut out));
        out.finish()
    }

    /// The detector that [`save`](Self::save) described, or `None` if `bytes` are not such a
    /// description. If `settings` name a model that cannot use it, that model starts from the
    /// saved interval. The declared `interval` serves only if none was saved.
    pub(crate) fn restore(
        settings: &Settings,
        interval: Option<Duration>,
        bytes: &[u8],
    ) -> Option<Self> {
        let (layout, mut saved) = Decoder::new(bytes)?;
        let prior = match saved.number(0.0..=*INTERVALS.end())? {
            0.0 => Prior::new(interval),
            interval if INTERVALS.contains(&interval) => Prior { interval, declared: true },
            _ => return None,
        };
        let model = match layout {
            Layout::Calibrated => AnyModel::Calibrated(Calibrated::restore(prior, &mut saved)?),
            Layout::Windowed => AnyModel::Windowed(Windowed::restore(settings, prior, &mut saved)?),
        };
        let mut detector = Self::from_prior(settings, prior);
        if detector.model.layout() == layout {
            detector.model = model;
        }
        saved.is_empty().then_some(detector)
    }
}

fn micros(duration: Duration) -> f64 {
    duration.as_secs() as f64 * 1e6 + f64::from(duration.subsec_micros())
}

fn duration(micros: f64) -> Duration {
    Duration::from_micros((micros + 0.5) as u64)
}
