//! The detector as callers see it: durations and phis, whatever the model.

use std::{borrow::Cow, time::Duration};

use super::{
    bound::Bound,
    calibrated::Calibrated,
    gap::ClassifiedGap,
    phi::Phi,
    prior::{INTERVALS, Prior},
    rhythm::Rhythm,
    saved::{Decoder, Encoder, Layout},
    settings::{Model, Settings},
    windowed::Windowed,
};

/// A pace has been kept once this many gaps have borne it out.
const PACE_KEPT: u64 = 3;

/// The failure detector for one client. It works in whole microseconds.
#[derive(Clone, Debug)]
pub struct Detector {
    rhythm: Rhythm,
    model: AnyModel,
    acceptable_pause: Duration,
    max_wait: Option<Duration>,
}

/// The model that the settings chose, and what it has learnt.
#[derive(Clone, Debug)]
enum AnyModel {
    Calibrated(Calibrated),
    Windowed(Windowed),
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

impl AnyModel {
    fn new(settings: &Settings, prior: Prior) -> Self {
        match settings.model {
            Model::Calibrated => Self::Calibrated(Calibrated::new(prior, settings.is_punctual)),
            Model::Normal | Model::Exponential => Self::Windowed(Windowed::new(settings, prior)),
        }
    }

    fn layout(&self) -> Layout {
        match self {
            Self::Calibrated(model) if model.is_punctual() => Layout::Punctual,
            Self::Calibrated(_) => Layout::Calibrated,
            Self::Windowed(_) => Layout::Windowed,
        }
    }

    /// The same model, before it has learnt anything.
    fn untaught(&self, prior: Prior) -> Self {
        match self {
            Self::Calibrated(model) => {
                Self::Calibrated(Calibrated::new(prior, model.is_punctual()))
            }
            Self::Windowed(model) => Self::Windowed(model.untaught(prior)),
        }
    }

    fn phi(&self, elapsed: f64) -> f64 {
        with_model!(self, model => model.phi(elapsed))
    }

    fn deadline(&self, phi: f64) -> f64 {
        with_model!(self, model => model.deadline(phi))
    }
}

impl Detector {
    /// A detector for a client whose first beat has just come. `interval` is how often it means
    /// to beat, if known: beating more often than that does not bring forward phi 2 or above.
    /// Otherwise the detector guesses a second until it sees better.
    pub fn new(settings: &Settings, interval: Option<Duration>) -> Self {
        let prior = Prior::new(interval);
        Self::from_parts(settings, Rhythm::new(prior, 0), AnyModel::new(settings, prior))
    }

    fn from_parts(settings: &Settings, rhythm: Rhythm, model: AnyModel) -> Self {
        let Settings { acceptable_pause, max_wait, .. } = *settings;
        Self { rhythm, model, acceptable_pause, max_wait }
    }

    /// Learns from a beat that came `gap` after the one before. `lost` is how many beats between
    /// the two never came, by their sequence numbers: 0 if there are none to tell.
    pub fn observe(&mut self, gap: Duration, lost: u64) {
        let gap = self.classify(gap, lost);
        self.learn(gap);
    }

    /// The first half of [`Self::observe`]. No deadline moves until [`Self::learn`].
    pub(crate) fn classify(&mut self, gap: Duration, lost: u64) -> ClassifiedGap {
        let longest = self.bound().longest_wait + micros(self.acceptable_pause);
        self.rhythm.classify(micros(gap), lost, longest)
    }

    pub(crate) fn learn(&mut self, gap: ClassifiedGap) {
        with_model!(&mut self.model, model => model.learn(gap, self.rhythm.prior()));
    }

    /// The suspicion when `elapsed` has passed since the last beat. It never falls as that grows.
    pub fn phi(&self, elapsed: Duration) -> Phi {
        match elapsed.checked_sub(self.acceptable_pause) {
            Some(counted) => self.phi_after(micros(counted)),
            None => Phi::ZERO,
        }
    }

    /// The bound limits only what was learnt, so it never lifts phi above a new client's.
    fn phi_after(&self, micros: f64) -> Phi {
        let learnt = self.model.phi(micros);
        let least = self.bound().phi(micros);
        if learnt >= least {
            return Phi::saturating(learnt);
        }
        Phi::saturating(learnt.max(least.min(self.untaught_model().phi(micros))))
    }

    /// The first whole microsecond after the last beat at which the suspicion has reached `phi`.
    pub fn deadline(&self, phi: Phi) -> Duration {
        if phi == Phi::ZERO {
            return Duration::ZERO;
        }
        let mut deadline = self.model.deadline(phi.get());
        let latest = self.bound().deadline(phi.get());
        if deadline > latest {
            deadline = deadline.min(latest.max(self.untaught_model().deadline(phi.get())));
        }
        // The model's inverse is good to far less than half a microsecond, so the answer is the
        // nearest whole one or the next.
        let nearest = (deadline + 0.5) as u64;
        let short = self.phi_after(nearest as f64) < phi;
        Duration::from_micros(nearest.saturating_add(short.into()))
            .saturating_add(self.acceptable_pause)
    }

    /// The usual gap between beats.
    pub fn expected_interval(&self) -> Duration {
        duration(with_model!(&self.model, model => model.mean()))
    }

    /// The standard deviation of the gap between beats.
    pub fn deviation(&self) -> Duration {
        duration(with_model!(&self.model, model => model.deviation()))
    }

    /// How many gaps the estimate rests on.
    pub fn samples(&self) -> u64 {
        with_model!(&self.model, model => model.samples())
    }

    fn bound(&self) -> Bound {
        Bound::new(self.max_wait, self.rhythm.lasting_interval())
    }

    fn untaught_model(&self) -> AnyModel {
        self.model.untaught(self.rhythm.prior().at(self.rhythm.lasting_interval()))
    }
}

#[cfg_attr(not(feature = "server"), allow(dead_code, reason = "only the server needs these"))]
impl Detector {
    /// The detector of a new client with this one's settings and interval.
    pub(crate) fn untaught(&self) -> Self {
        Self { rhythm: self.rhythm.clone(), model: self.untaught_model(), ..*self }
    }

    /// How it judges a client that is holding beats back: in intervals, even if that is punctual.
    pub(crate) fn in_intervals(&self) -> Cow<'_, Self> {
        match &self.model {
            AnyModel::Calibrated(model) if model.is_punctual() => {
                let model = AnyModel::Calibrated(model.in_intervals());
                Cow::Owned(Self { rhythm: self.rhythm.clone(), model, ..*self })
            }
            _ => Cow::Borrowed(self),
        }
    }

    /// What it measures a beat's lateness by. That is the interval, unless the client is punctual.
    pub(crate) fn lateness_unit(&self) -> Duration {
        match &self.model {
            AnyModel::Calibrated(model) => duration(model.unit()),
            AnyModel::Windowed(_) => self.expected_interval(),
        }
    }

    /// Whether the client has shown that it can beat as often as it declared.
    pub(crate) fn has_kept_declared_pace(&self) -> bool {
        self.rhythm.age() >= PACE_KEPT && self.rhythm.prior().is_as_declared()
    }

    /// Forgets what was learnt, and expects beats at `interval`. A declared one still holds.
    pub(crate) fn start_over(&mut self, interval: Duration) {
        let prior = self.rhythm.prior().at(micros(interval));
        self.rhythm = Rhythm::new(prior, 0);
        self.model = self.model.untaught(prior);
    }

    /// What has been learnt, in at most 105 bytes that every later release can read.
    pub(crate) fn save(&self) -> Vec<u8> {
        let mut out = Encoder::new(self.model.layout());
        out.numbers([if self.rhythm.is_guess() { 0.0 } else { self.rhythm.interval() }]);
        out.count(self.samples());
        match &self.model {
            AnyModel::Calibrated(model) => {
                out.count(self.rhythm.age());
                model.save(&mut out);
            }
            AnyModel::Windowed(model) => model.save(&mut out),
        }
        out.finish()
    }

    /// The detector that [`save`](Self::save) described, for a client that has declared `interval`,
    /// or `None` if `bytes` are not such a description. If `settings` name a model that cannot use
    /// it, that model starts from the saved interval.
    pub(crate) fn restore(
        settings: &Settings,
        interval: Option<Duration>,
        bytes: &[u8],
    ) -> Option<Self> {
        let (layout, mut saved) = Decoder::new(bytes)?;
        let prior = match saved.number(0.0..=*INTERVALS.end())? {
            0.0 => Prior::new(interval),
            learnt if INTERVALS.contains(&learnt) => Prior::new(interval).at(learnt),
            _ => return None,
        };
        let samples = saved.count()?;
        let age = if layout == Layout::Windowed { samples } else { saved.count()? };
        let mut model = match layout {
            Layout::Calibrated | Layout::Punctual => {
                let is_punctual = layout == Layout::Punctual;
                AnyModel::Calibrated(Calibrated::restore(prior, is_punctual, samples, &mut saved)?)
            }
            Layout::Windowed => {
                AnyModel::Windowed(Windowed::restore(settings, prior, samples, &mut saved)?)
            }
        };
        let chosen = AnyModel::new(settings, prior);
        if chosen.layout() != layout {
            model = chosen;
        }
        saved.is_empty().then(|| Self::from_parts(settings, Rhythm::new(prior, age), model))
    }
}

fn micros(duration: Duration) -> f64 {
    duration.as_secs() as f64 * 1e6 + f64::from(duration.subsec_micros())
}

fn duration(micros: f64) -> Duration {
    Duration::from_micros((micros + 0.5) as u64)
}
