//! What can be chosen about a detector.

use std::time::Duration;

/// How a detector turns the gaps that it has seen into the chance of a longer one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Model {
    /// Assumes no distribution, and steers its deadlines by its own mistakes, so that phi keeps
    /// its promise up to 3. Beyond that, each further missed beat adds at most 1.
    #[default]
    Calibrated,
    /// The tail of a normal distribution fitted to a sliding window, after Hayashibara, Défago,
    /// Yared and Katayama (2004).
    Normal,
    /// Cassandra's: the time since the last beat over the mean of a sliding window, divided by
    /// ln 10. It ignores jitter, so phi 8 always takes 18.4 intervals.
    Exponential,
}

/// The settings of a [`Detector`](super::Detector). Start from the default and change fields.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// The statistical model.
    pub model: Model,
    /// How many gaps [`Model::Normal`] and [`Model::Exponential`] remember: 1,000 by default, and
    /// held to between 2 and 1,000,000. More gives a steadier estimate, follows a change more
    /// slowly and costs 8 bytes each.
    pub window: usize,
    /// The least deviation that [`Model::Normal`] assumes: 100 ms by default. Lower detects
    /// sooner on a very steady link, and raises false alarms at its first hiccup.
    pub min_std_deviation: Duration,
    /// Time without a beat that is not held against a client, for known pauses such as garbage
    /// collection: none by default. Every detection is later by this much.
    pub acceptable_pause: Duration,
    /// The longest that a link can teach the detector to wait for phi 8, before
    /// `acceptable_pause` is added. By default it is 15 s or 20 intervals, whichever is longer.
    /// Lower finds a death on a bad link sooner, and raises more false alarms there. It never
    /// makes the wait shorter than a new client's.
    pub max_wait: Option<Duration>,
    /// Whether a windowed model learns every gap, and ignores the declared interval once it has.
    pub(crate) as_published: bool,
    /// Whether [`Model::Calibrated`] relies on the client to be punctual.
    pub(crate) is_punctual: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            model: Model::default(),
            window: 1000,
            min_std_deviation: Duration::from_millis(100),
            acceptable_pause: Duration::ZERO,
            max_wait: None,
            as_published: false,
            is_punctual: false,
        }
    }
}
