//! Puts the parts together. Times are in microseconds here, and in units within a [`Shape`].

use super::{curve::Curve, lateness::Lateness, quantiles::Quantiles, scale::Scale, stalls::Stalls};
use crate::detector::{
    gap::{ClassifiedGap, GapKind},
    prior::Prior,
    saved::{Decoder, Encoder},
};

/// A gap that reaches this phi is more likely a fault than chance: 1 in 100,000.
const OUTAGE_PHI: f64 = 5.0;

/// The phi of a gap that has come twice. That is rarer than can be counted, and no outage.
const RECURRING_PHI: f64 = 4.5;

/// The least time that adds 1 to phi beyond 3. However fast the beats, a busy host takes the
/// processor away for a time slice of about this long.
const TIME_SLICE: f64 = 10e3;

/// What has been learnt of the link, apart from its interval.
#[derive(Clone, Copy, Debug, Default)]
struct Shape {
    lateness: Lateness,
    quantiles: Quantiles,
    stalls: Stalls,
}

impl Shape {
    fn curve(&self, rhythm: Prior, scale: Scale) -> Curve {
        let [onset, early, median, one, two, three] = self.quantiles.points(self.lateness.due());
        let counted = (three - one) / 2.0;
        // Up to phi 1 the curve describes ordinary beats, and follows a client that is faster than
        // it declared. From phi 2 on it raises levels, and rests on what was declared.
        let pace = if scale.is_in_intervals() { rhythm.interval / scale.unit } else { 1.0 };
        let [onset, early, median, one] = [onset, early, median, one].map(|time| time * pace);
        // A beat that was expected early is not missed until a whole interval has passed.
        let missed = three.max(1.0);
        let recurring = (self.stalls.longest_recurring() - missed) / (RECURRING_PHI - 3.0);
        let decade = counted.max(recurring).max(1.0).max(TIME_SLICE / scale.unit);
        Curve { times: [onset, early, median, one, two, three, missed + decade], decade }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Calibrated {
    is_punctual: bool,
    scale: Scale,
    shape: Shape,
    /// The shape before the current run of odd gaps. If they prove to be a new rhythm, they were
    /// no fault of the link, and what they taught is taken back.
    before_run: Shape,
    /// Of `shape`, which is read more often than it changes.
    curve: Curve,
    /// Whether the last gap, held beats aside, was an outage.
    after_outage: bool,
    samples: u64,
}

impl Calibrated {
    pub(crate) fn new(prior: Prior, is_punctual: bool) -> Self {
        Self::from_parts(prior, is_punctual, Shape::default(), 0)
    }

    fn from_parts(prior: Prior, is_punctual: bool, shape: Shape, samples: u64) -> Self {
        let scale = Scale::new(prior, is_punctual);
        let curve = shape.curve(prior, scale);
        Self { is_punctual, scale, shape, before_run: shape, curve, after_outage: false, samples }
    }

    /// The same curve, counted in intervals.
    pub(crate) fn in_intervals(&self) -> Self {
        Self { is_punctual: false, scale: Scale::of_intervals(self.mean()), ..*self }
    }

    /// `rhythm` is the interval as the gap has left it.
    pub(crate) fn learn(&mut self, gap: ClassifiedGap, rhythm: Prior) {
        let kind = gap.kind;
        let (units, per_beat) = self.measure(gap);
        if gap.begins_run {
            self.before_run = self.shape;
        }
        let learnt = match kind {
            GapKind::Ordinary | GapKind::Stall => {
                let tolerated = self.curve.time_at(OUTAGE_PHI);
                self.after_outage = self.shape.stalls.observe(units, tolerated);
                (!self.after_outage).then_some(per_beat)
            }
            GapKind::Outage => {
                self.after_outage = true;
                None
            }
            GapKind::Backlog => (!self.after_outage).then_some(units),
            GapKind::Burst | GapKind::Unknown => None,
            GapKind::NewRhythm => {
                self.shape = self.before_run;
                None
            }
        };
        self.samples = self.samples.saturating_add(1);
        let Shape { lateness, quantiles, .. } = &mut self.shape;
        match learnt {
            Some(per_beat) => {
                quantiles.observe(units, lateness.due(), self.samples);
                lateness.observe(per_beat, self.samples);
            }
            None => lateness.forget_last(),
        }
        self.scale = Scale::new(rhythm, self.is_punctual);
        self.curve = self.shape.curve(rhythm, self.scale);
    }

    /// Its length in units: in all, and for each of the beats that were sent in it.
    fn measure(&self, gap: ClassifiedGap) -> (f64, f64) {
        if self.scale.is_in_intervals() || gap.has_skips {
            return (gap.intervals, gap.per_beat);
        }
        let beats = (gap.intervals / gap.per_beat).max(1.0);
        (self.scale.to_units(gap.length), self.scale.to_units(gap.length / beats))
    }

    pub(crate) fn phi(&self, elapsed: f64) -> f64 {
        self.curve.phi(self.scale.to_units(elapsed))
    }

    pub(crate) fn deadline(&self, phi: f64) -> f64 {
        self.scale.to_time(self.curve.time_at(phi))
    }

    pub(crate) fn mean(&self) -> f64 {
        self.scale.interval()
    }

    pub(crate) fn unit(&self) -> f64 {
        self.scale.unit
    }

    pub(crate) fn is_punctual(&self) -> bool {
        self.is_punctual
    }

    pub(crate) fn deviation(&self) -> f64 {
        self.shape.lateness.deviation() * self.scale.unit
    }

    pub(crate) fn samples(&self) -> u64 {
        self.samples
    }

    /// A run of odd gaps that is still under way is not saved.
    pub(crate) fn save(&self, out: &mut Encoder) {
        self.shape.lateness.save(out);
        self.shape.quantiles.save(out);
        self.shape.stalls.save(out);
    }

    pub(crate) fn restore(
        prior: Prior,
        is_punctual: bool,
        samples: u64,
        saved: &mut Decoder,
    ) -> Option<Self> {
        let shape = Shape {
            lateness: Lateness::restore(saved)?,
            quantiles: Quantiles::restore(saved)?,
            stalls: Stalls::restore(saved)?,
        };
        Some(Self::from_parts(prior, is_punctual, shape, samples))
    }
}
