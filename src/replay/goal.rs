//! From what a user wants to a threshold, as far as a trace can vouch for one.

use std::time::Duration;

use super::score::Score;
use crate::detector::Phi;

/// At most `count` in each `period`. Both are above 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rate {
    pub(crate) count: f64,
    pub(crate) period: Duration,
}

/// What a user wants of a level.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Goal {
    pub(crate) false_alarms: Option<Rate>,
    /// The level gets this as its `silence`, so that it holds whatever the detector learns.
    pub(crate) detect_within: Option<Duration>,
}

/// What a trace shows of a [`Goal`]. Each comes with the score of the level that came nearest.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Recommendation {
    Met(Phi, Score),
    /// The trace would have to last at least this long.
    TooShort(Duration, Score),
    /// Even the most patient level makes too many mistakes, or the most eager is too slow.
    OutOfReach(Score),
}

impl Goal {
    /// About how many levels [`Self::recommend`] has to score.
    pub(crate) fn trials() -> usize {
        Self::candidates().count().ilog2() as usize + 3
    }

    /// The thresholds that are tried, in rising order.
    fn candidates() -> impl Iterator<Item = Phi> {
        let fine = (2..=24).map(|halves| f64::from(halves) / 2.0);
        fine.chain([14.0, 16.0, 20.0, 25.0, 30.0, 40.0, 60.0, 100.0]).map(Phi::saturating)
    }

    /// `score` replays a level that has a phi and perhaps a limit on the time since the last beat.
    pub(crate) fn recommend(
        &self,
        mut score: impl FnMut(Phi, Option<Duration>) -> Score,
    ) -> Recommendation {
        let candidates: Vec<_> = Self::candidates().collect();
        let last = candidates.len() - 1;
        // Mistakes only fall as phi rises, and detection only slows, so a bisection will do.
        let Some(rate) = self.false_alarms else {
            let limit = self.detect_within.unwrap_or(Duration::MAX);
            let prompt = candidates.partition_point(|&phi| score(phi, None).detection <= limit);
            return match prompt.checked_sub(1).map(|index| candidates[index]) {
                Some(phi) => Recommendation::Met(phi, score(phi, self.detect_within)),
                None => Recommendation::OutOfReach(score(candidates[0], None)),
            };
        };
        let mut score = |phi| score(phi, self.detect_within);
        let allowed = |score: &Score| rate.count * score.span.div_duration_f64(rate.period);
        let is_shown = |score: &Score| most_expected(score.mistakes) <= allowed(score);
        let phi = candidates[candidates.partition_point(|&phi| !is_shown(&score(phi))).min(last)];
        let best = score(phi);
        if is_shown(&best) {
            Recommendation::Met(phi, best)
        } else if best.mistakes as f64 > allowed(&best).max(most_expected(0)) {
            Recommendation::OutOfReach(best)
        } else {
            let needed = rate.period.as_secs_f64() * most_expected(best.mistakes) / rate.count;
            Recommendation::TooShort(
                Duration::try_from_secs_f64(needed).unwrap_or(Duration::MAX),
                best,
            )
        }
    }
}

/// The highest Poisson mean that a count of `seen` leaves plausible, at 95% confidence. Beyond the
/// rule of three, this is Wilson and Hilferty's approximation.
fn most_expected(seen: usize) -> f64 {
    const Z_95: f64 = 1.645;
    let n = seen as f64 + 1.0;
    (n * (1.0 - 1.0 / (9.0 * n) + Z_95 / (3.0 * n.sqrt())).powi(3)).max(3.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: Duration = Duration::from_secs(86_400);
    const DAILY: Option<Rate> = Some(Rate { count: 1.0, period: DAY });

    /// Asks of a link on which a level waits a second for each phi, and is wrong in `days` a
    /// million times over ten to that power.
    fn ask(days: u32, false_alarms: Option<Rate>, seconds: Option<f64>) -> Recommendation {
        let detect_within = seconds.map(Duration::from_secs_f64);
        Goal { false_alarms, detect_within }.recommend(|phi, limit| {
            let wait = Duration::from_secs_f64(phi.get()).min(limit.unwrap_or(DAY));
            Score {
                beats: 1_000_000,
                span: DAY * days,
                mistakes: 10f64.powf(6.0 - wait.as_secs_f64()) as usize,
                mistake_duration: None,
                detection: wait,
                slowest_detection: wait,
                best_timeout: wait,
            }
        })
    }

    fn phi_that_meets(recommendation: Recommendation) -> Option<f64> {
        if let Recommendation::Met(phi, _) = recommendation { Some(phi.get()) } else { None }
    }

    #[test]
    fn the_bound_matches_the_poisson_tables() {
        for (seen, exact) in [(0, 2.996), (1, 4.744), (10, 16.962), (100, 118.079)] {
            assert!((most_expected(seen) / exact - 1.0).abs() < 0.005, "{seen}");
        }
    }

    #[test]
    fn a_rate_gets_the_lowest_phi_that_the_trace_vouches_for() {
        assert_eq!(phi_that_meets(ask(17, DAILY, None)), Some(5.0));
        assert_eq!(phi_that_meets(ask(16, DAILY, None)), Some(5.5));
    }

    #[test]
    fn a_time_gets_the_highest_phi_that_is_prompt_enough() {
        assert_eq!(phi_that_meets(ask(1, None, Some(3.2))), Some(3.0));
        assert!(matches!(ask(1, None, Some(0.5)), Recommendation::OutOfReach(_)));
    }

    #[test]
    fn no_mistake_in_two_days_does_not_show_one_a_day() {
        assert!(
            matches!(ask(2, DAILY, None), Recommendation::TooShort(needed, _) if needed == 3 * DAY)
        );
    }

    #[test]
    fn two_goals_may_exclude_each_other() {
        assert_eq!(phi_that_meets(ask(17, DAILY, Some(5.0))), Some(5.0));
        assert!(matches!(ask(17, DAILY, Some(4.0)), Recommendation::OutOfReach(_)));
    }
}
