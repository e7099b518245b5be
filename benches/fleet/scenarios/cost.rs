//! Measures the CPU time that a server spends on a beat.

use std::time::Duration;

use crate::{
    load::{Load, Tally},
    options::Options,
    process::Process,
    report::median,
};

/// A server's cost under a steady load.
pub(super) struct Cost {
    /// While the clients joined and warmed up, and after that.
    pub(super) joining: Tally,
    pub(super) steady: Tally,
    /// Each sample's CPU seconds a beat.
    samples: Vec<f64>,
}

impl Cost {
    /// Lets a new `load` settle, and splits `duration` into samples.
    pub(super) async fn measure(
        options: &Options,
        load: &Load,
        server: &Process,
        duration: Duration,
    ) -> anyhow::Result<Self> {
        let joining = load.settle(options.warm_up()).await;
        eprintln!("measuring for {duration:?}");
        let mut cost = Self { joining, steady: Tally::default(), samples: Vec::new() };
        for _ in 0..options.samples() {
            let sample = load.sample(server, duration / options.samples() as u32).await?;
            cost.samples.push(sample.cpu_a_beat());
            cost.steady.add(&sample);
        }
        Ok(cost)
    }

    pub(super) fn median(&self) -> f64 {
        median(self.samples.iter().copied())
    }

    /// The median, with the range of the samples.
    pub(super) fn describe(&self) -> String {
        let micros = || self.samples.iter().map(|seconds| seconds * 1e6);
        let least = micros().fold(f64::MAX, f64::min);
        let most = micros().fold(0.0, f64::max);
        format!("{:.2} us ({least:.2} to {most:.2})", self.median() * 1e6)
    }

    pub(super) fn tallies(&self, name: &str) -> [(String, Tally); 2] {
        [(format!("{name}, joining"), self.joining.clone()), (name.into(), self.steady.clone())]
    }
}
