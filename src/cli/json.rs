//! The API's messages as `--json` prints them: every field present, durations in seconds.

use std::io::{self, Write};

use serde_json::{Value, json};

use super::format::time;
use crate::api::{Suspicion, Transition};

/// Prints `value` on one line.
pub(super) fn print(value: &Value) -> io::Result<()> {
    writeln!(io::stdout(), "{value}")
}

pub(super) fn suspicion(suspicion: &Suspicion) -> Value {
    json!({
        "client_id": suspicion.client_id,
        "level": suspicion.level,
        "severity": suspicion.severity,
        "phi": suspicion.phi,
        "weight": suspicion.weight,
        "confidence": suspicion.confidence,
        "labels": suspicion.labels,
        "policy": suspicion.policy,
        "silence_seconds": seconds(suspicion.silence),
        "excused_silence_seconds": seconds(suspicion.excused_silence),
        "learnt_tolerance_seconds": seconds(suspicion.learnt_tolerance),
        "expected_interval_seconds": seconds(suspicion.expected_interval),
        "deviation_seconds": seconds(suspicion.deviation),
        "samples": suspicion.samples,
        "loss": suspicion.loss,
        "next_level": Some(&suspicion.next_level).filter(|level| !level.is_empty()),
        "time_to_next_level_seconds": seconds(suspicion.time_to_next_level),
        "connected": suspicion.connected,
        "peer_address": suspicion.peer_address,
        "pid": suspicion.pid,
        "instance_id": suspicion.instance_id,
        "last_beat_time": time(suspicion.last_beat_time),
        "restarts": suspicion.restarts,
        "flaps": suspicion.flaps,
        "failure": suspicion.failure,
        "punctual": suspicion.punctual,
    })
}

pub(super) fn transition(transition: &Transition) -> Value {
    json!({
        "id": transition.id,
        "client_id": transition.client_id,
        "from_level": transition.from_level,
        "to_level": transition.to_level,
        "phi": transition.phi,
        "failure": transition.failure,
        "time": time(transition.time),
        "labels": transition.labels,
    })
}

fn seconds(duration: Option<prost_types::Duration>) -> Option<f64> {
    duration.map(|duration| (duration.seconds as f64 * 1e9 + f64::from(duration.nanos)) / 1e9)
}
