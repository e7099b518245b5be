//! Pieces of config that say how soon a client reaches its levels.

/// Levels that come quickly to a client that has stopped, yet not to one that a busy machine has
/// delayed.
pub const QUICK: &str = "[detector]\nacceptable_pause = '2s'\n";

/// Levels that a client reaches at once, for tests that need nobody to stay healthy.
pub const INSTANT: &str = "[[level]]\nname = 'dead'\nsilence = '1ms'\nrecover_beats = 1\n";

/// Levels that no test waits long enough to reach.
pub const NEVER: &str = "[[level]]\nname = 'dead'\nsilence = '1h'\n";
