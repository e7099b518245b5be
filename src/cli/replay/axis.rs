//! The scales of a chart.

/// What is measured along an axis.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Quantity {
    Phi,
    Seconds,
    MistakeRate,
    Window,
}

impl Quantity {
    pub(super) fn title(self) -> &'static str {
        match self {
            Self::Phi => "threshold (phi)",
            Self::Seconds => "detection time",
            Self::MistakeRate => "mistakes per beat",
            Self::Window => "window (beats)",
        }
    }

    fn label(self, value: f64) -> String {
        // Through an f32, so that a tenth of a tenth prints as 0.01.
        match self {
            Self::Seconds if value < 1.0 => format!("{} ms", (value * 1e3) as f32),
            Self::Seconds => format!("{} s", value as f32),
            Self::MistakeRate if value < 1e-4 => format!("{:e}", value as f32),
            _ => (value as f32).to_string(),
        }
    }
}

/// Linear for phi, which is a logarithm already, and logarithmic for the rest.
#[derive(Debug)]
pub(super) struct Axis {
    is_linear: bool,
    /// Values and their labels, rising. There are at least two, and they span the axis.
    pub(super) ticks: Vec<(f64, String)>,
}

impl Axis {
    pub(super) fn new(quantity: Quantity, values: &[f64]) -> Self {
        let positive = || values.iter().copied().filter(|&value| value > 0.0);
        let least = positive().reduce(f64::min).unwrap_or(1.0);
        let most = positive().reduce(f64::max).unwrap_or(1.0);
        let is_linear = quantity == Quantity::Phi;
        let marks = if is_linear { even_marks(most) } else { log_marks(least, most) };
        let mut ticks: Vec<_> = marks.iter().map(|&mark| (mark, quantity.label(mark))).collect();
        // A logarithm has no place for 0, so it gets a step of its own below the rest.
        if !is_linear && values.contains(&0.0) {
            ticks.insert(0, (marks[0] * marks[0] / marks[1], "0".to_owned()));
        }
        Self { is_linear, ticks }
    }

    /// How far along `value` lies, from 0 to 1.
    pub(super) fn share(&self, value: f64) -> f64 {
        let scale = |value: f64| if self.is_linear { value } else { value.log10() };
        let low = scale(self.ticks[0].0);
        let high = scale(self.ticks[self.ticks.len() - 1].0);
        ((scale(value) - low) / (high - low)).clamp(0.0, 1.0)
    }
}

const MOST_TICKS: usize = 8;

/// The round numbers from the decade of `from` upwards: each power of ten times each of `digits`.
fn round_numbers(from: f64, digits: &[f64]) -> impl Iterator<Item = f64> {
    let decades = from.log10().floor() as i32..=f64::MAX_10_EXP;
    decades.flat_map(move |decade| digits.iter().map(move |digit| digit * 10f64.powi(decade)))
}

fn even_marks(most: f64) -> Vec<f64> {
    let least_step = most / (MOST_TICKS - 1) as f64;
    let step = round_numbers(least_step, &[1.0, 2.0, 5.0]).find(|&step| step >= least_step);
    let step = step.unwrap_or(most);
    (0..=(most / step).ceil() as u32).map(|index| f64::from(index) * step).collect()
}

fn log_marks(least: f64, most: f64) -> Vec<f64> {
    let digits: &[f64] = if most / least < 100.0 { &[1.0, 2.0, 5.0] } else { &[1.0] };
    let all: Vec<_> = round_numbers(least, digits).collect();
    let first = all.partition_point(|&mark| mark <= least).saturating_sub(1);
    let last = all.partition_point(|&mark| mark < most).max(first + 1);
    all[first..=last].to_vec()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(quantity: Quantity, values: &[f64]) -> Vec<String> {
        Axis::new(quantity, values).ticks.into_iter().map(|(_, label)| label).collect()
    }

    #[test]
    fn ticks_are_round_and_span_the_values() {
        assert_eq!(labels(Quantity::Phi, &[1.0, 7.5]), ["0", "2", "4", "6", "8"]);
        assert_eq!(labels(Quantity::Seconds, &[0.3, 1.5]), ["200 ms", "500 ms", "1 s", "2 s"]);
        assert_eq!(labels(Quantity::Window, &[10.0]), ["10", "20"]);
    }

    #[test]
    fn zero_has_a_place_on_a_logarithmic_axis() {
        let values = [0.0, 0.0005, 0.1];
        assert_eq!(labels(Quantity::MistakeRate, &values), ["0", "0.0001", "0.001", "0.01", "0.1"]);
        let axis = Axis::new(Quantity::MistakeRate, &values);
        assert_eq!([0.0, 0.1].map(|value| axis.share(value)), [0.0, 1.0]);
    }
}
