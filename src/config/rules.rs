//! The second pass over levels and policies: fills in what they inherit, and checks them against
//! each other.

use std::sync::Arc;

use toml::Spanned;

use super::{
    file::{ConfidenceTable, ConfigFile, DetectorTable, EvidenceTable, LevelEntry, PolicyEntry},
    spanned_error::SpannedError,
    values::Fraction,
};
use crate::{
    detector::{ConfidenceSettings, Settings},
    monitor::{Ladder, LadderError, Level, Policy, Retention, Rules, Trust},
};

pub(super) fn rules(file: &ConfigFile) -> Result<Rules, SpannedError> {
    let fallback =
        refine(Policy::default(), &file.detector, &file.confidence, &file.evidence, &file.level)?;
    let mut policies = Vec::new();
    for entry in &file.policy {
        policies.push(Arc::new(policy(entry.get_ref(), &fallback, &policies)?));
    }
    let default = Retention::default();
    let retention = Retention {
        dead: file.retention.dead.as_ref().map_or(default.dead, |time| time.0),
        departed: file.retention.departed.as_ref().map_or(default.departed, |time| time.0),
    };
    Ok(Rules { policies, fallback: Arc::new(fallback), retention, ..Rules::default() })
}

fn policy(
    entry: &PolicyEntry,
    fallback: &Policy,
    earlier: &[Arc<Policy>],
) -> Result<Policy, SpannedError> {
    let name = entry.name.get_ref().clone();
    let selector = entry.labels.get_ref().0.clone();
    if name.is_empty() || name == fallback.name || earlier.iter().any(|other| other.name == name) {
        let message = format!("{name:?} is empty, reserved or taken: choose another name");
        return Err(SpannedError::at(&entry.name, message));
    }
    if selector.is_empty() {
        let message = "would match every client: name a label, or use the top-level settings";
        return Err(SpannedError::at(&entry.labels, message));
    }
    if let Some(wider) = earlier.iter().find(|other| selector.matches(&other.selector)) {
        let message = format!(
            "policy {:?} comes first and takes all of these clients: move this one above it",
            wider.name
        );
        return Err(SpannedError::at(&entry.labels, message));
    }
    let base = Policy { name, selector, ..fallback.clone() };
    refine(base, &entry.detector, &entry.confidence, &entry.evidence, &entry.level)
}

/// `base`, changed by what the file sets.
fn refine(
    base: Policy,
    detector: &DetectorTable,
    confidence: &ConfidenceTable,
    evidence: &EvidenceTable,
    levels: &[Spanned<LevelEntry>],
) -> Result<Policy, SpannedError> {
    Ok(Policy {
        detector: self::detector(detector, base.detector)?,
        confidence: self::confidence(confidence, base.confidence)?,
        trust: trust(evidence, base.trust),
        ladder: if levels.is_empty() { base.ladder } else { ladder(levels)? },
        ..base
    })
}

fn detector(file: &DetectorTable, base: Settings) -> Result<Settings, SpannedError> {
    let window = match &file.window {
        None => base.window,
        Some(window) if (2..=1_000_000).contains(&window.get_ref().0) => {
            window.get_ref().0 as usize
        }
        Some(window) => {
            return Err(SpannedError::at(window, "use a whole number from 2 to 1000000"));
        }
    };
    Ok(Settings {
        model: file.model.as_ref().map_or(base.model, |name| name.0),
        window,
        min_std_deviation: file.min_std_deviation.map_or(base.min_std_deviation, |time| time.0),
        acceptable_pause: file.acceptable_pause.map_or(base.acceptable_pause, |time| time.0),
        max_wait: file.max_wait.as_ref().map(|time| time.0).or(base.max_wait),
        ..base
    })
}

fn confidence(
    file: &ConfidenceTable,
    base: ConfidenceSettings,
) -> Result<ConfidenceSettings, SpannedError> {
    let step = |step: &Option<Spanned<Fraction>>, default| match step {
        None => Ok(default),
        Some(step) if step.get_ref().0 >= 1e-6 => Ok(step.get_ref().0),
        Some(step) => {
            Err(SpannedError::at(step, "the score would never move: use 0.000001 or more"))
        }
    };
    Ok(ConfidenceSettings {
        initial: file.initial.as_ref().map_or(base.initial, |score| score.0),
        gain: step(&file.gain, base.gain)?,
        loss: step(&file.loss, base.loss)?,
        period: file.period.as_ref().map_or(base.period, |time| time.0),
    })
}

fn trust(file: &EvidenceTable, base: Trust) -> Trust {
    Trust {
        fatal_reports: file.fatal_reports.unwrap_or(base.fatal_reports),
        punctuality: file.punctuality.unwrap_or(base.punctuality),
        crash_loops: file.crash_loops.unwrap_or(base.crash_loops),
        start_period: file.start_period.map_or(base.start_period, |time| time.0),
    }
}

fn ladder(entries: &[Spanned<LevelEntry>]) -> Result<Ladder, SpannedError> {
    let levels = entries.iter().map(|entry| level(entry.get_ref())).collect::<Result<_, _>>()?;
    Ladder::new(levels).map_err(|(index, error)| {
        let entry = entries[index].get_ref();
        match (&error, &entry.phi, &entry.clear_phi) {
            (LadderError::NotRising(..), Some(phi), _) => SpannedError::at(phi, error),
            (LadderError::ClearPhi(_), _, Some(clear_phi)) => SpannedError::at(clear_phi, error),
            (LadderError::NoTrigger, ..) => SpannedError::at(&entries[index], error),
            _ => SpannedError::at(&entry.name, error),
        }
    })
}

fn level(entry: &LevelEntry) -> Result<Level, SpannedError> {
    if let Some(floor) = entry.confidence.as_ref().filter(|floor| floor.get_ref().0 == 1.0) {
        return Err(SpannedError::at(
            floor,
            "every client would be at this level: use less than 1",
        ));
    }
    let base = Level::new(entry.name.get_ref(), entry.phi.as_ref().map(|phi| phi.get_ref().0));
    Ok(Level {
        silence: entry.silence.as_ref().map(|time| time.0),
        confidence: entry.confidence.as_ref().map(|floor| floor.get_ref().0),
        hold: entry.hold.map_or(base.hold, |time| time.0),
        recover_beats: entry.recover_beats.as_ref().map_or(base.recover_beats, |beats| beats.0),
        clear_phi: entry.clear_phi.as_ref().map_or(base.clear_phi, |phi| phi.get_ref().0),
        ..base
    })
}
