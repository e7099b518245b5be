//! What may be wrong with a trace that could be read.

use super::time::Unit;

/// Something about a readable trace that its user should know.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum TraceWarning {
    #[error("the times name no unit and are read as {0}: if that is wrong, give --time-unit")]
    GuessedUnit(Unit),
    #[error("line {0} is neither a time nor a header such as `arrival_us`, and is passed over")]
    Title(usize),
    #[error(
        "line {0}: the numbers fall back, so beats are left out until they catch up: if the \
         sender restarted, replay each run by itself"
    )]
    Restart(usize),
}
