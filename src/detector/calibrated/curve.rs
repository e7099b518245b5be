//! Phi as a function of the time since the last beat, and back.

use std::f64::consts::LOG10_2;

/// The phi at each point of a [`Curve`]: where no beat has come yet, then where 10%, 50%, 90%,
/// 99%, 99.9% and 99.99% have.
pub(super) const PHIS: [f64; 7] = [0.0, 0.045_757_490_560_675, LOG10_2, 1.0, 2.0, 3.0, 4.0];

/// Straight lines between points, then a straight tail. Times are in intervals.
#[derive(Clone, Copy, Debug)]
pub(super) struct Curve {
    /// The time since the last beat at each of [`PHIS`], strictly rising.
    pub(super) times: [f64; PHIS.len()],
    /// The time that adds 1 to phi after the last point.
    pub(super) decade: f64,
}

impl Curve {
    pub(super) fn phi(&self, elapsed: f64) -> f64 {
        interpolate(&self.times, &PHIS, self.decade.recip(), elapsed)
    }

    pub(super) fn time_at(&self, phi: f64) -> f64 {
        interpolate(&PHIS, &self.times, self.decade, phi)
    }
}

/// The line through `xs` and `ys` at `x`: level before them, and with `slope` after them.
fn interpolate<const N: usize>(xs: &[f64; N], ys: &[f64; N], slope: f64, x: f64) -> f64 {
    match xs.iter().position(|&point| x < point) {
        Some(0) => ys[0],
        Some(next) => {
            let share = (x - xs[next - 1]) / (xs[next] - xs[next - 1]);
            // Rounding must not carry the end of one line above the start of the next.
            (ys[next - 1] + share * (ys[next] - ys[next - 1])).min(ys[next])
        }
        None => ys[N - 1] + (x - xs[N - 1]) * slope,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_curve_runs_through_its_points_and_on_for_ever() {
        let curve = Curve { times: [0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 4.0], decade: 2.0 };
        for (elapsed, phi) in [(1.25, 1.0), (1.75, 2.5), (4.0, 4.0), (1004.0, 504.0)] {
            assert_eq!((curve.phi(elapsed), curve.time_at(phi)), (phi, elapsed));
        }
        assert_eq!(curve.phi(0.25), 0.0);
    }
}
