//! Which gaps a windowed model learns: not an outage or a burst, but any lasting change.

use super::gap::GapKind;

/// Each unlikely stall adds this to the score and each ordinary gap takes 1 off, so the score rises
/// only while more than one gap in nine is such a stall.
const STALL_SCORE: u8 = 8;

/// From this score on, stalls are the new normal: the third in quick succession is learnt.
const LASTING_SCORE: u8 = 2 * STALL_SCORE + 1;

/// Guards the window of a model that would otherwise believe every gap.
#[derive(Clone, Debug, Default)]
pub(super) struct OutageFilter {
    score: u8,
    /// Whether the last stall was learnt. Its backlog goes with it.
    learnt_stall: bool,
}

impl OutageFilter {
    /// Whether to learn a gap of this `kind`, which the model found `unlikely` or not.
    pub(super) fn admits(&mut self, kind: GapKind, unlikely: bool) -> bool {
        match kind {
            GapKind::Ordinary | GapKind::Unknown | GapKind::NewRhythm => {
                self.score = self.score.saturating_sub(1);
                true
            }
            GapKind::Stall => {
                if unlikely {
                    self.score = (self.score + STALL_SCORE).min(4 * STALL_SCORE);
                }
                self.learnt_stall = !unlikely || self.score >= LASTING_SCORE;
                self.learnt_stall
            }
            GapKind::Outage => {
                self.learnt_stall = false;
                false
            }
            GapKind::Backlog => self.learnt_stall,
            GapKind::Burst => false,
        }
    }
}
