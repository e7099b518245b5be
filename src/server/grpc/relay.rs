//! What a Relay stream does with each batch.

use std::{sync::Arc, time::SystemTime};

use tonic::Status;

use super::{
    beat_stream::{Answer, Handler, Source},
    request,
};
use crate::{
    api::{BeatRequest, RejectedBeat, RelayRequest, RelayResponse},
    monitor::{Ack, ClientId, LevelName},
    server::{
        intake::{RelayLink, Relays},
        telemetry,
    },
};

/// How many of a batch's refused beats are described. All are counted.
const MAX_REPORTED: usize = 100;

pub(super) struct RelayHandler {
    relays: Arc<Relays>,
    /// Set once the sender has given a `relay_id`.
    named: Option<(ClientId, Arc<RelayLink>)>,
}

impl Handler for RelayHandler {
    type In = RelayRequest;
    type Out = RelayResponse;

    const TURN: u32 = 1;

    fn handle(
        &mut self,
        batch: RelayRequest,
        source: Source<'_>,
    ) -> Result<Option<Answer<RelayResponse>>, Status> {
        self.note_sender(&batch, source)?;
        let Source { intake, caller, .. } = source;
        let wall_time = SystemTime::now();
        let lists_clients = !caller.is_member && intake.cluster().is_some();
        let mut message = RelayResponse::default();
        let mut tells_of = None;
        let mut ignored = 0;
        let mut carried = Vec::new();
        for (index, sent) in (0..).zip(batch.beats) {
            let (client, ack) = match take_beat(sent, source, wall_time) {
                Ok(taken) => taken,
                Err(status) => {
                    report_refusal(&mut message, index, &status);
                    continue;
                }
            };
            message.accepted += 1;
            ignored += u64::from(ack.ignored);
            let is_healthy = ack.level == LevelName::Healthy;
            if self.named.is_some() && (ack.changed || !is_healthy) {
                tells_of = tells_of.max(Some(intake.fleet.newest_event_of(&client)));
                if !is_healthy {
                    message.levels.insert(index, ack.level.to_string());
                }
            }
            if lists_clients {
                carried.push(client);
            }
        }
        if let Some((_, link)) = &self.named {
            link.carry(carried);
        }
        // A beat is counted by the member that it entered by. That member also takes a late answer
        // for a sign of trouble, so its answer does not wait for the disk.
        if caller.is_member {
            return Ok(Some(Answer { message, tells_of: None }));
        }
        telemetry::count_beats(message.accepted.into(), ignored);
        Ok(Some(Answer { message, tells_of }))
    }
}

impl RelayHandler {
    pub(super) fn new(relays: Arc<Relays>) -> Self {
        Self { relays, named: None }
    }

    fn note_sender(&mut self, batch: &RelayRequest, source: Source<'_>) -> Result<(), Status> {
        let now = source.arrived.counted;
        if self.named.is_none() && !batch.relay_id.is_empty() {
            let name =
                ClientId::new(&batch.relay_id).map_err(|e| request::invalid("relay_id", e))?;
            self.named = Some((name, self.relays.open(source.link.clone(), now)));
        }
        if let Some((name, link)) = &self.named {
            link.hear(now);
            if batch.goodbye || source.caller.is_member {
                self.relays.depart(name);
            } else {
                self.relays.hear(name, now);
            }
        }
        Ok(())
    }
}

fn take_beat(
    sent: BeatRequest,
    Source { intake, caller, link, arrived }: Source<'_>,
    wall_time: SystemTime,
) -> Result<(ClientId, Ack), Status> {
    let client = request::client_id(&sent.client_id)?;
    caller.check_id(&client)?;
    let arrived = request::first_received(arrived, sent.age)?;
    let beat = request::beat(sent, client, link, wall_time)?;
    // What a member sends has been routed already.
    let ack = if caller.is_member {
        intake.take_locally(arrived, &beat)?
    } else {
        intake.take(arrived, &beat, None)?
    };
    Ok((beat.client, ack))
}

fn report_refusal(answer: &mut RelayResponse, index: u32, status: &Status) {
    if answer.rejected.len() < MAX_REPORTED {
        let message = status.message().to_owned();
        answer.rejected.push(RejectedBeat { index, code: status.code().into(), message });
    }
}
