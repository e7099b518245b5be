//! Where a beat goes once it has been read: into the fleet, or on to other monitors.

use std::sync::Arc;

use tokio::time::Instant;
use tonic::{Code, Status};

use crate::{
    api::BeatRequest,
    client::{LastVerdict, Outgoing, OutgoingKind, Uplink, VerdictSlot},
    cluster::{BeatRoute, Cluster},
    detector::Phi,
    fleet::{Fleet, Refusal},
    monitor::{Ack, Beat, ClientId, LevelName, Now, StreamId},
    server::telemetry::Rejection,
};

#[derive(Clone, Debug)]
pub(crate) enum Destination {
    /// A lone monitor judges every client itself.
    Local,
    /// A relay judges none, and passes all beats on.
    Upstream(Arc<Uplink>),
    /// A member passes each beat to the client's observers, of which it may be one.
    Observers(Arc<Cluster>),
}

#[derive(Debug)]
pub(crate) struct Intake {
    pub(crate) fleet: Arc<Fleet>,
    pub(crate) destination: Destination,
}

impl Intake {
    /// Takes a beat that `arrived` then. If it goes on to another monitor, what that one makes of
    /// it is left in `slot`, and so answers the client's next beat.
    pub(crate) fn take(
        &self,
        arrived: Now,
        beat: &Beat<'_>,
        slot: Option<&VerdictSlot>,
    ) -> Result<Ack, Status> {
        match &self.destination {
            Destination::Local => self.take_locally(arrived, beat),
            Destination::Observers(cluster) => {
                let route = BeatRoute::new(cluster.peers(), &beat.client);
                let ack = if route.is_local() {
                    self.take_locally(arrived, beat)?
                } else {
                    ack_from_last_verdict(beat, slot)?
                };
                route.forward(|| self.outgoing(arrived, beat, slot));
                Ok(ack)
            }
            Destination::Upstream(uplink) => {
                uplink.push(self.outgoing(arrived, beat, slot));
                // An acknowledgement would keep the client from trying another way.
                if let Some(error) = uplink.status().error {
                    return Err(Status::unavailable(format!("the relay is cut off: {error}")));
                }
                ack_from_last_verdict(beat, slot)
            }
        }
    }

    /// Takes a beat into this monitor's own table.
    pub(crate) fn take_locally(&self, arrived: Now, beat: &Beat<'_>) -> Result<Ack, Status> {
        match self.cluster() {
            Some(cluster) => cluster.node.take_beat(arrived, beat).map_err(refused),
            None => self.fleet.beat(arrived, beat).map_err(refused),
        }
    }

    /// Whether this monitor's own table gets the client's beats.
    pub(crate) fn judges(&self, client: &ClientId) -> bool {
        match &self.destination {
            Destination::Local => true,
            Destination::Observers(cluster) => cluster.view().observes(client),
            Destination::Upstream(_) => false,
        }
    }

    /// Tells each monitor that gets a client's beats that its `stream` has ended. It `is_broken`
    /// unless a monitor or a relay has ended it.
    pub(crate) fn end_stream(&self, client: &ClientId, stream: StreamId, is_broken: bool) {
        let is_broken = self.fleet.end_stream(client, stream, is_broken);
        let end = || Outgoing {
            beat: BeatRequest {
                client_id: client.as_str().to_owned(),
                stream_id: stream.0,
                ..BeatRequest::default()
            },
            received: Instant::now(),
            verdict_slot: None,
            kind: OutgoingKind::StreamEnd { is_broken },
        };
        match &self.destination {
            Destination::Local => {}
            Destination::Observers(cluster) => BeatRoute::new(cluster.peers(), client).forward(end),
            Destination::Upstream(uplink) => uplink.push(end()),
        }
    }

    /// The cluster whose observers get the beats, if any.
    pub(crate) fn cluster(&self) -> Option<&Arc<Cluster>> {
        match &self.destination {
            Destination::Observers(cluster) => Some(cluster),
            _ => None,
        }
    }

    fn outgoing(&self, arrived: Now, beat: &Beat<'_>, slot: Option<&VerdictSlot>) -> Outgoing {
        let earliest = self.fleet.clock().earliest_arrival(arrived);
        let age = self.fleet.clock().real().since(earliest);
        let kind =
            beat.failure.as_ref().map_or(OutgoingKind::Beat, |report| OutgoingKind::Failure {
                reason: report.reason.as_str().to_owned(),
                is_fatal: report.is_fatal,
            });
        let beat = BeatRequest {
            client_id: beat.client.as_str().to_owned(),
            sequence: beat.sequence,
            interval: beat.interval.and_then(|interval| interval.try_into().ok()),
            labels: beat.labels.as_ref().map(|labels| labels.to_map()).unwrap_or_default(),
            instance_id: beat
                .instance
                .as_ref()
                .map(|id| id.as_str().to_owned())
                .unwrap_or_default(),
            punctual: beat.is_punctual,
            goodbye: beat.goodbye,
            back_within: beat.back_within.and_then(|time| time.try_into().ok()),
            pid: beat.pid.unwrap_or_default(),
            stream_id: beat.stream.0,
            continues_stream: beat.continues_stream,
            held_up: beat.grace.is_some(),
            ..BeatRequest::default()
        };
        let now = Instant::now();
        Outgoing {
            beat,
            received: now.checked_sub(age).unwrap_or(now),
            verdict_slot: slot.cloned(),
            kind,
        }
    }
}

/// The answer to a beat that is judged elsewhere.
fn ack_from_last_verdict(beat: &Beat<'_>, slot: Option<&VerdictSlot>) -> Result<Ack, Status> {
    let level = match slot.map(VerdictSlot::read).unwrap_or_default() {
        LastVerdict::Refused(code, why) => return Err(Status::new(code, why)),
        _ if beat.goodbye => LevelName::Departed,
        LastVerdict::Level(level) => level.as_str().into(),
        LastVerdict::None => LevelName::Healthy,
    };
    Ok(Ack::new(Phi::ZERO, level))
}

fn refused(refusal: Refusal) -> Status {
    let (reason, code) = match refusal {
        Refusal::Conflict(_) => (Rejection::DuplicateId, Code::AlreadyExists),
        Refusal::Full(_) => (Rejection::Clients, Code::ResourceExhausted),
    };
    reason.count();
    Status::new(code, refusal.to_string())
}
