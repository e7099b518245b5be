//! Levels, and the ladders that they form.

use std::{fmt, sync::Arc, time::Duration};

use super::micros;
use crate::detector::Phi;

const MAX_NAME_BYTES: usize = 64;

const DEFAULT_TOP_PHI: f64 = 12.0;

/// Stands where a level would, when a client was removed.
pub(crate) const FORGOTTEN: &str = "forgotten";

/// What a client's level is called.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum LevelName {
    #[default]
    Healthy,
    Departed,
    Raised(Arc<str>),
}

impl LevelName {
    pub(crate) fn as_str(&self) -> &str {
        match self {
            Self::Healthy => "healthy",
            Self::Departed => "departed",
            Self::Raised(name) => name,
        }
    }
}

impl From<&str> for LevelName {
    fn from(name: &str) -> Self {
        match name {
            "healthy" => Self::Healthy,
            "departed" => Self::Departed,
            _ => Self::Raised(name.into()),
        }
    }
}

impl fmt::Display for LevelName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// A degree of suspicion, entered on whichever of its triggers comes first.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Level {
    pub(crate) name: LevelName,
    pub(crate) phi: Option<Phi>,
    /// The time since the last beat at which the level is entered, whatever phi is.
    pub(crate) silence: Option<Duration>,
    /// The confidence score at or below which the level is entered.
    pub(crate) confidence: Option<f64>,
    /// How long a trigger must have been met, with no beat, before the level is entered.
    pub(crate) hold: Duration,
    /// How many timely beats in a row it takes to leave.
    pub(crate) recover_beats: u32,
    /// The phi under which a beat is timely.
    pub(crate) clear_phi: Phi,
}

impl Level {
    /// A level with the default hysteresis, and `phi` for its only trigger.
    pub(crate) fn new(name: &str, phi: Option<Phi>) -> Self {
        // 99 beats in 100 of a healthy client arrive under phi 2.
        let timely = Phi::saturating(2.0);
        Self {
            name: name.into(),
            phi,
            silence: None,
            confidence: None,
            hold: Duration::ZERO,
            recover_beats: 3,
            clear_phi: phi.map_or(timely, |phi| phi.min(timely)),
        }
    }

    /// Changes if what enters the level does. It is stored, so it is the same in every release.
    pub(super) fn fingerprint(&self) -> u64 {
        let triggers = [
            self.phi.map(|phi| phi.get().to_bits()),
            self.silence.map(micros),
            self.confidence.map(f64::to_bits),
            Some(micros(self.hold)),
        ];
        // FNV-1a.
        let bytes = triggers.into_iter().flat_map(|value| value.unwrap_or(u64::MAX).to_le_bytes());
        bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
        })
    }
}

/// What is wrong with a list of levels.
#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum LadderError {
    #[error("a name must be 1 to {MAX_NAME_BYTES} bytes long")]
    NameLength,
    #[error("the name \"{0}\" is reserved: choose another")]
    Reserved(LevelName),
    #[error("the name {:?} is used twice: give each its own", .0.as_str())]
    Duplicate(LevelName),
    #[error("it could never be entered: give it a phi, a silence or a confidence")]
    NoTrigger,
    #[error("phi {0} is not above {1}: each level needs a phi above 0 and above those before it")]
    NotRising(Phi, Phi),
    #[error("clear_phi {0} would never let go: keep it above 0 and at most the level's phi")]
    ClearPhi(Phi),
}

/// Levels in the order in which they are entered. Rank 0 is healthy, and rank 1 the first level.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Ladder {
    levels: Box<[Level]>,
    /// Whether it is a caller's custom thresholds, which follow phi and nothing else.
    pub(super) is_custom: bool,
}

impl Default for Ladder {
    fn default() -> Self {
        let levels = [("warning", 5.0), ("critical", 8.0), ("dead", DEFAULT_TOP_PHI)];
        let levels = levels.map(|(name, phi)| Level::new(name, Some(Phi::saturating(phi))));
        Self { levels: levels.into(), is_custom: false }
    }
}

impl Ladder {
    /// Checks `levels`, which must not be empty. An error comes with the index of the culprit.
    pub(crate) fn new(levels: Vec<Level>) -> Result<Self, (usize, LadderError)> {
        for (index, level) in levels.iter().enumerate() {
            check(level, &levels[..index]).map_err(|error| (index, error))?;
        }
        Ok(Self { levels: levels.into(), is_custom: false })
    }

    pub(crate) fn into_custom(self) -> Self {
        Self { is_custom: true, ..self }
    }

    pub(crate) fn levels(&self) -> &[Level] {
        &self.levels
    }

    pub(super) fn top(&self) -> usize {
        self.levels.len()
    }

    /// The highest phi that enters one of its levels, or else the default ladder's.
    pub(super) fn top_phi(&self) -> Phi {
        self.levels
            .iter()
            .rev()
            .find_map(|level| level.phi)
            .unwrap_or(Phi::saturating(DEFAULT_TOP_PHI))
    }

    /// The level at `rank`; none for healthy.
    pub(super) fn at(&self, rank: usize) -> Option<&Level> {
        self.levels.get(rank.checked_sub(1)?)
    }

    pub(super) fn name(&self, rank: usize) -> LevelName {
        self.at(rank).map_or(LevelName::Healthy, |level| level.name.clone())
    }

    pub(crate) fn rank_of(&self, name: &LevelName) -> Option<usize> {
        self.levels.iter().position(|level| level.name == *name).map(|index| index + 1)
    }
}

fn check(level: &Level, lower: &[Level]) -> Result<(), LadderError> {
    let name = &level.name;
    let floor = lower.iter().rev().find_map(|level| level.phi).unwrap_or(Phi::ZERO);
    if !(1..=MAX_NAME_BYTES).contains(&name.as_str().len()) {
        Err(LadderError::NameLength)
    } else if !matches!(name, LevelName::Raised(_)) || name.as_str() == FORGOTTEN {
        Err(LadderError::Reserved(name.clone()))
    } else if lower.iter().any(|other| other.name == *name) {
        Err(LadderError::Duplicate(name.clone()))
    } else if level.phi.is_none() && level.silence.is_none() && level.confidence.is_none() {
        Err(LadderError::NoTrigger)
    } else if let Some(phi) = level.phi.filter(|&phi| phi <= floor) {
        Err(LadderError::NotRising(phi, floor))
    } else if level.clear_phi == Phi::ZERO || level.phi.is_some_and(|phi| level.clear_phi > phi) {
        Err(LadderError::ClearPhi(level.clear_phi))
    } else {
        Ok(())
    }
}
