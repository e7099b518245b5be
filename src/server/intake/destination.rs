//! Where a beat goes once it has been read: into the fleet, or on to other monitors.

use std::sync::Arc;

use tokio::time::Instant;
use tonic::{Code, Status};

use crate::{
    api::BeatRequest,
    client::{LastVerdict, Outgoing, Uplink, VerdictSlot},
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

    /// Tells the other monitors that get a client's beats that its `stream` has ended.
    pub(crate) fn pass_on_end(&self, client: &ClientId, stream: StreamId) {
        let end = || Outgoing {
            beat: BeatRequest {
                client_id: client.as_str().to_owned(),
                stream_id: stream.0,
                ..BeatRequest::default()
            },
            received: Instant::now(),
            verdict_slot: None,
            is_stream_end: true,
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
            goodbye: beat.goodbye,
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
            is_stream_end: false,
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
