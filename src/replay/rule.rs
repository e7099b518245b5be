//! A model with a threshold, and the deadlines that it sets on a trace.

use std::{iter, time::Duration};

use super::{
    detectors::{Accrual, Akka, Bertier, Chen, ConfidenceScore, FailureDetector, Timeout},
    trace::Trace,
};
use crate::detector::{Detector, Model, Phi, Settings};

/// When to suspect a sender.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Rule {
    Accrual(Model, Phi),
    Akka(Phi),
    Timeout(Duration),
    /// With this margin.
    Chen(Duration),
    Bertier,
    /// When the score is down to this.
    Confidence(f64),
}

/// What the user has chosen. Each model has its own default for the rest.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Setup {
    pub(crate) interval: Option<Duration>,
    pub(crate) window: Option<usize>,
    pub(crate) min_std_deviation: Option<Duration>,
    pub(crate) acceptable_pause: Option<Duration>,
    /// Whether the windowed models run with the server's guards, or as they were published.
    pub(crate) as_served: bool,
    pub(crate) is_punctual: bool,
}

impl Setup {
    fn settings(&self, model: Model) -> Settings {
        let served = Settings::default();
        let floor = if self.as_served { served.min_std_deviation } else { Duration::ZERO };
        let as_published = !self.as_served && model != Model::Calibrated;
        Settings {
            model,
            window: self.window.unwrap_or(served.window),
            min_std_deviation: self.min_std_deviation.unwrap_or(floor),
            acceptable_pause: self.acceptable_pause.unwrap_or(served.acceptable_pause),
            max_wait: as_published.then_some(Duration::MAX),
            as_published,
            is_punctual: self.is_punctual,
        }
    }
}

impl Rule {
    pub(crate) fn phi(self) -> Option<Phi> {
        match self {
            Self::Accrual(_, phi) | Self::Akka(phi) => Some(phi),
            _ => None,
        }
    }

    /// The deadline that each beat of `trace` sets.
    pub(crate) fn deadlines<'a>(
        self,
        trace: &'a Trace,
        setup: &Setup,
    ) -> impl Iterator<Item = Duration> + use<'a> {
        let mut detector = self.detector(trace, setup);
        let mut gaps = trace.gaps();
        let first = detector.deadline();
        let later = iter::from_fn(move || {
            detector.observe(gaps.next()?);
            Some(detector.deadline())
        });
        iter::once(first).chain(later)
    }

    fn detector(self, trace: &Trace, setup: &Setup) -> Box<dyn FailureDetector> {
        // Only the models that cannot do without the sender's period get it from hindsight.
        let period = setup.interval.unwrap_or_else(|| trace.period());
        let window = setup.settings(Model::Normal).window;
        match self {
            Self::Accrual(model, phi) => {
                Box::new(Accrual(Detector::new(&setup.settings(model), setup.interval), phi))
            }
            Self::Akka(phi) => Box::new(Akka::new(
                phi,
                setup.interval.unwrap_or(Akka::INTERVAL),
                window,
                setup.min_std_deviation.unwrap_or(Akka::MIN_DEVIATION),
                setup.acceptable_pause.unwrap_or(Akka::PAUSE),
            )),
            Self::Timeout(timeout) => Box::new(Timeout(timeout)),
            Self::Chen(margin) => Box::new(Chen::new(period, window, margin)),
            Self::Bertier => Box::new(Bertier::new(period, window)),
            Self::Confidence(floor) => Box::new(ConfidenceScore::new(floor)),
        }
    }
}
