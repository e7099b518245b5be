//! One client's verdict, with what its detector has learnt in a form that can be drawn.

use std::{net::SocketAddr, time::Duration};

use serde::Serialize;

use super::json::{gravity, unix};
use crate::{
    detector::{Detector, Phi},
    monitor::{Client, Labels, Now, Reason, Rules, Verdict},
};

const BINS: u32 = 48;

/// Where phi's curve is sampled: closely where a healthy client's phi goes, and then ever less so.
const CURVE: [f64; 16] =
    [0.001, 0.05, 0.3, 0.6, 1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0, 24.0, 40.0, 100.0, 1000.0];

/// Most of the fields are those of `Suspicion` in the API, which documents them.
#[derive(Serialize)]
pub(super) struct Profile {
    pub(super) labels: Labels,
    policy: String,
    level: String,
    gravity: f64,
    phi: f64,
    next: Option<(String, f64)>,
    learnt_tolerance: f64,
    silence: f64,
    excused: f64,
    expected_interval: f64,
    deviation: f64,
    samples: u64,
    loss: f64,
    weight: f64,
    confidence: f64,
    connected: bool,
    peer: Option<SocketAddr>,
    pid: Option<u32>,
    instance: Option<String>,
    last_beat_time: Option<f64>,
    restarts: u32,
    flaps: u32,
    failure: Option<Reason>,
    punctual: bool,
    pub(super) silenced: bool,
    ladder: Vec<LevelEntry>,
    /// Pairs of a time since the last beat and its phi.
    curve: [(f64, f64); CURVE.len()],
    gaps: Histogram,
}

#[derive(Serialize)]
struct LevelEntry {
    name: String,
    gravity: f64,
    phi: Option<f64>,
    /// How long after the last beat it is entered, by whichever trigger.
    silence: Option<f64>,
}

/// The gaps between beats that the detector expects, in even bins.
#[derive(Serialize)]
struct Histogram {
    from: f64,
    to: f64,
    shares: Vec<f64>,
}

impl Profile {
    pub(super) fn of(client: &Client, now: Now, rules: &Rules) -> Self {
        let verdict = Verdict::of(client, now, None);
        let detector = client.detector();
        let ladder = (1..).zip(verdict.policy.ladder.levels()).map(|(rank, level)| LevelEntry {
            name: level.name.to_string(),
            gravity: gravity(rules, &level.name),
            phi: level.phi.map(Phi::get),
            silence: client.deadline(rank).map(|deadline| deadline.as_secs_f64()),
        });
        Self {
            ladder: ladder.collect(),
            curve: CURVE.map(|phi| (client.time_to_phi(Phi::saturating(phi)).as_secs_f64(), phi)),
            gaps: Histogram::of(detector, verdict.policy.detector.acceptable_pause),
            labels: verdict.labels,
            policy: verdict.policy.name.clone(),
            level: verdict.level.to_string(),
            gravity: gravity(rules, &verdict.level),
            phi: verdict.phi.get(),
            next: verdict.next.map(|(level, wait)| (level.to_string(), wait.as_secs_f64())),
            learnt_tolerance: verdict.learnt_tolerance.as_secs_f64(),
            silence: verdict.silence.as_secs_f64(),
            excused: verdict.excused.as_secs_f64(),
            expected_interval: verdict.expected_interval.as_secs_f64(),
            deviation: verdict.deviation.as_secs_f64(),
            samples: verdict.samples,
            loss: verdict.loss,
            weight: verdict.weight,
            confidence: verdict.confidence,
            connected: verdict.connected,
            peer: verdict.peer,
            pid: verdict.pid,
            instance: verdict.instance.map(|instance| instance.as_str().to_owned()),
            last_beat_time: verdict.last_beat_time.map(unix),
            restarts: verdict.restarts,
            flaps: verdict.flaps,
            failure: verdict.failure,
            punctual: verdict.punctual,
            silenced: false,
        }
    }
}

impl Histogram {
    /// Covers the middle 98% of gaps and a margin. The `pause` is granted, not learnt, so it is
    /// taken off.
    fn of(detector: &Detector, pause: Duration) -> Self {
        let gap_at = |phi| detector.deadline(Phi::saturating(phi)).saturating_sub(pause);
        let early = gap_at(-f64::log10(0.99));
        let late = gap_at(2.0);
        let margin = (late.saturating_sub(early) / 8).max(Duration::from_micros(BINS.into()));
        let from = early.saturating_sub(margin);
        let to = late.saturating_add(margin);
        let later_than = |edge| {
            let gap = from + (to - from) / BINS * edge;
            10_f64.powf(-detector.phi(gap.saturating_add(pause)).get())
        };
        let shares = (0..BINS).map(|bin| later_than(bin) - later_than(bin + 1)).collect();
        Self { from: from.as_secs_f64(), to: to.as_secs_f64(), shares }
    }
}
