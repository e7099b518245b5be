//! A verdict on one client that explains itself.

use std::{
    net::SocketAddr,
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::{Client, ClientId, InstanceId, Labels, Ladder, LevelName, Now, Policy, Reason};
use crate::detector::Phi;

/// The fields are those of `Suspicion` in the API, which documents them.
#[derive(Clone, Debug)]
pub(crate) struct Verdict {
    pub(crate) client: ClientId,
    pub(crate) labels: Labels,
    pub(crate) policy: Arc<Policy>,
    pub(crate) phi: Phi,
    pub(crate) level: LevelName,
    pub(crate) rank: usize,
    /// The next level, and the time until it.
    pub(crate) next: Option<(LevelName, Duration)>,
    pub(crate) learnt_tolerance: Duration,
    pub(crate) weight: f64,
    pub(crate) confidence: f64,
    pub(crate) silence: Duration,
    pub(crate) excused: Duration,
    pub(crate) expected_interval: Duration,
    pub(crate) deviation: Duration,
    pub(crate) samples: u64,
    pub(crate) loss: f64,
    pub(crate) connected: bool,
    pub(crate) peer: Option<SocketAddr>,
    pub(crate) pid: Option<u32>,
    pub(crate) instance: Option<InstanceId>,
    pub(crate) last_beat_time: Option<SystemTime>,
    pub(crate) restarts: u32,
    pub(crate) flaps: u32,
    pub(crate) failure: Option<Reason>,
    pub(crate) punctual: bool,
}

impl Verdict {
    /// The verdict by the caller's `custom` thresholds, or else by the client's policy.
    pub(crate) fn of(client: &Client, now: Now, custom: Option<&Ladder>) -> Self {
        let evidence = client.evidence();
        let ownership = client.ownership();
        let elapsed = client.since_last_beat(now.counted);
        let ladder = custom.unwrap_or(&client.policy().ladder);
        let phi = client.phi_on(ladder, now.counted);
        let rank = custom.map_or(client.rank(), |ladder| client.rank_on(ladder, now.counted));
        let next_due = client.due_at(ladder, rank + 1);
        let top_phi = client.due_at(ladder, ladder.top()).map(|due| client.phi(due));
        let is_gone = client.has_departed() || evidence.is_known_down(now.counted);
        Self {
            client: client.id().clone(),
            labels: client.labels().clone(),
            policy: client.policy().clone(),
            phi,
            level: client.name_of(ladder, rank),
            rank,
            next: next_due.map(|due| (ladder.name(rank + 1), due.since(now.counted))),
            learnt_tolerance: next_due
                .map(|_| evidence.learnt_tolerance(ladder, rank + 1))
                .unwrap_or_default(),
            weight: top_phi.filter(|_| !is_gone).map_or(0.0, |top| weight(phi, top)),
            confidence: evidence.confidence(now.counted),
            silence: elapsed,
            excused: evidence.last_beat.age(now).saturating_sub(elapsed),
            expected_interval: client.expected_interval(),
            deviation: client.detector().deviation(),
            samples: client.detector().samples(),
            loss: client.loss(),
            connected: ownership.is_connected(),
            peer: ownership.link.peer(),
            pid: ownership.pid,
            instance: ownership.instance.clone(),
            last_beat_time: client.last_sign_of_life(),
            restarts: client.restarts(),
            flaps: client.flaps(),
            failure: client.failure().cloned(),
            punctual: client.is_punctual(),
        }
    }
}

/// A smoothstep from 1 at phi 0 to 0 at `top`. It is flat at the start, so the phi that every
/// healthy client reaches between beats barely moves its share of traffic.
fn weight(phi: Phi, top: Phi) -> f64 {
    if phi >= top {
        return 0.0;
    }
    let x = phi.get() / top.get();
    1.0 - x * x * (3.0 - 2.0 * x)
}
