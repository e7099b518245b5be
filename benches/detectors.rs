//! The cost of each model's operations, beside the `phi-accrual-failure-detector` crate.
//!
//! `cargo bench --bench detectors`. Every detector has a window of 1,000, has seen as many gaps,
//! and runs on a fake clock, so that only its arithmetic is timed.

use std::{
    cell::Cell,
    hint::black_box,
    time::{Duration, Instant},
};

use phi_accrual_failure_detector::{Clock, Detector as _, UnsyncDetector};
use phiwatch::detector::{Detector, Model, Phi, Settings};

const WINDOW: usize = 1000;
const INTERVAL: Duration = Duration::from_secs(1);
const SAMPLES: usize = 21;
const PASSES: usize = 50;

/// Times from `low` to `high` milliseconds, the same in each run.
fn times(low: u64, high: u64) -> Vec<Duration> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..4096).map(|_| Duration::from_micros(random.u64(low * 1000..high * 1000))).collect()
}

/// The median time of `operation` over `inputs`, as a table cell.
fn measure<I: Copy, O>(inputs: &[I], mut operation: impl FnMut(I) -> O) -> String {
    let mut samples = Vec::new();
    for _ in 0..SAMPLES {
        let start = Instant::now();
        for _ in 0..PASSES {
            for &input in inputs {
                black_box(operation(black_box(input)));
            }
        }
        samples.push(start.elapsed());
    }
    samples.sort();
    format!("{:.1} ns", samples[SAMPLES / 2].as_nanos() as f64 / (PASSES * inputs.len()) as f64)
}

fn ours(model: Model, gaps: &[Duration], elapsed_times: &[Duration]) -> [String; 3] {
    let mut settings = Settings::default();
    settings.model = model;
    settings.window = WINDOW;
    let mut detector = Detector::new(&settings, Some(INTERVAL));
    for &gap in gaps {
        detector.observe(gap, 0);
    }
    let thresholds: Vec<_> = (1..=12).flat_map(|phi| Phi::new(phi.into())).collect();
    [
        measure(gaps, |gap| black_box(&mut detector).observe(gap, 0)),
        measure(elapsed_times, |elapsed| black_box(&detector).phi(elapsed)),
        measure(&thresholds.repeat(100), |phi| black_box(&detector).deadline(phi)),
    ]
}

struct FakeClock<'a>(&'a Cell<Duration>);

impl Clock for FakeClock<'_> {
    type Timestamp = Duration;

    fn timestamp(&self) -> Duration {
        self.0.get()
    }

    fn elapsed(before: &Duration, after: &Duration) -> Duration {
        after.saturating_sub(*before)
    }
}

fn theirs(gaps: &[Duration], elapsed_times: &[Duration]) -> [String; 3] {
    let now = Cell::new(Duration::ZERO);
    let detector = UnsyncDetector::builder()
        .max_sample_size(WINDOW)
        .acceptable_heartbeat_pause(Duration::ZERO)
        .clock(FakeClock(&now))
        .build()
        .expect("these settings are valid");
    let beat = |gap| {
        now.set(now.get() + gap);
        black_box(&detector).heartbeat();
    };
    for &gap in gaps {
        beat(gap);
    }
    let beat_cost = measure(gaps, beat);
    let last_beat = now.get();
    let phi_cost = measure(elapsed_times, |elapsed| {
        now.set(last_beat + elapsed);
        black_box(&detector).phi()
    });
    [beat_cost, phi_cost, "not offered".into()]
}

fn main() {
    // `cargo test --all-targets` runs this too, without the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return;
    }
    let gaps = times(950, 1050);
    let elapsed_times = times(0, 3000);
    let row = |name, cells: [String; 3]| println!("| {name} | {} |", cells.join(" | "));
    println!("| Detector | A beat | Phi now | The deadline for a phi |\n|---|---|---|---|");
    row("calibrated", ours(Model::Calibrated, &gaps, &elapsed_times));
    row("normal", ours(Model::Normal, &gaps, &elapsed_times));
    row("exponential", ours(Model::Exponential, &gaps, &elapsed_times));
    row("phi-accrual-failure-detector", theirs(&gaps, &elapsed_times));
}
