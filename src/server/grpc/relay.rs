//! What a Relay stream does with each batch.

use std::{fmt::Display, sync::Arc, time::SystemTime};

use tonic::Status;

use super::{
    beat_stream::{Answer, Handler, Source, Unsaved},
    request,
};
use crate::{
    api::{BeatRequest, EndedStream, RejectedBeat, RelayRequest, RelayResponse, RelayedFailure},
    config::LiveConfig,
    monitor::{Ack, ClientId, Cut, FailureReport, LevelName, Moment, StreamId},
    server::{
        intake::{RelayLink, Relays},
        telemetry::{self, Rejection},
    },
};

/// How many of a batch's refused beats are described. All are counted.
const MAX_REPORTED: usize = 100;

pub(super) struct RelayHandler {
    relays: Arc<Relays>,
    config: LiveConfig,
    /// Set once the sender has given a `relay_id`.
    named: Option<(ClientId, Arc<RelayLink>)>,
    /// Whether it has been logged that the name is not taken.
    has_warned: bool,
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
        let unbroken_since = self.note_sender(&batch, source)?;
        let Source { intake, caller, .. } = source;
        let wall_time = SystemTime::now();
        let lists_clients = !caller.is_member && intake.cluster().is_some();
        let mut message = RelayResponse::default();
        let mut unsaved = Unsaved::default();
        let mut ignored = 0;
        let mut carried = Vec::new();
        for (index, sent) in in_order(batch.beats, batch.failures) {
            let is_beat = matches!(sent, Ok((_, None)));
            let take =
                |(sent, failure)| take_beat(sent, failure, source, wall_time, unbroken_since);
            let (client, ack) = match sent.and_then(take) {
                Ok(taken) => taken,
                Err(status) => {
                    report_refusal(&mut message, index, &status);
                    continue;
                }
            };
            message.accepted += u32::from(is_beat);
            ignored += u64::from(ack.ignored && is_beat);
            unsaved.correction |= ack.corrects_store;
            let is_healthy = ack.level == LevelName::Healthy;
            if self.named.is_some() && (ack.changed || !is_healthy) {
                unsaved.event = unsaved.event.max(Some(intake.fleet.newest_event_of(&client)));
                if !is_healthy {
                    message.levels.insert(index, ack.level.to_string());
                }
            }
            if lists_clients {
                carried.push(client);
            }
        }
        for ended in &batch.ended_streams {
            end_stream(ended, source);
        }
        if let Some((_, link)) = &self.named {
            link.carry(carried);
        }
        // A beat is counted by the member that it entered by. That member also takes a late answer
        // for a sign of trouble, so its answer does not wait for the disk.
        if caller.is_member {
            return Ok(Some(Answer { message, unsaved: Unsaved::default() }));
        }
        telemetry::count_beats(message.accepted.into(), ignored);
        Ok(Some(Answer { message, unsaved }))
    }
}

impl RelayHandler {
    pub(super) fn new(relays: Arc<Relays>, config: LiveConfig) -> Self {
        Self { relays, config, named: None, has_warned: false }
    }

    /// If the sender is a named relay, says since when its batches have come without a break.
    fn note_sender(
        &mut self,
        batch: &RelayRequest,
        source: Source<'_>,
    ) -> Result<Option<Moment>, Status> {
        let Source { caller, link, arrived, .. } = source;
        if self.named.is_none() && !batch.relay_id.is_empty() {
            let name =
                ClientId::new(&batch.relay_id).map_err(|e| request::invalid("relay_id", e))?;
            self.named = Some((name, self.relays.open(link.clone(), arrived)));
        }
        let Some((name, link)) = self.named.clone() else { return Ok(None) };
        if caller.is_member {
            // The loss of a member is no fleet event.
        } else if let Some(problem) = caller.problem_with_id(&name) {
            self.warn(&name, Rejection::Forbidden, problem);
        } else if batch.goodbye {
            self.relays.depart(&name);
        } else if let Err(full) =
            self.relays.hear(&name, arrived.counted, self.config.get().limits.relays)
        {
            self.warn(&name, Rejection::Relays, full);
        }
        Ok(Some(link.hear(arrived)))
    }

    fn warn(&mut self, name: &ClientId, reason: Rejection, problem: impl Display) {
        if !std::mem::replace(&mut self.has_warned, true) {
            reason.count();
            tracing::warn!(
                relay_id = name.as_str(),
                problem = problem.to_string(),
                "a relay's beats count, but its loss will be no event"
            );
        }
    }
}

/// A beat, or a failure with the beat that it stands in the place of.
type Sent = Result<(BeatRequest, Option<FailureReport>), Status>;

/// A batch's beats and failures as they came to the relay, each with its index.
fn in_order(
    beats: Vec<BeatRequest>,
    failures: Vec<RelayedFailure>,
) -> impl Iterator<Item = (u32, Sent)> {
    let mut failures = (beats.len() as u32..).zip(failures).peekable();
    let mut beats = (0..).zip(beats).peekable();
    std::iter::from_fn(move || {
        let taken = beats.peek().map_or(u32::MAX, |&(index, _)| index);
        let Some((index, failure)) = failures.next_if(|(_, one)| one.after_beats <= taken) else {
            return beats.next().map(|(index, beat)| (index, Ok((beat, None))));
        };
        let sent = request::failure(failure.report.unwrap_or_default());
        Some((index, sent.map(|(beat, report)| (beat, Some(report)))))
    })
}

fn take_beat(
    sent: BeatRequest,
    failure: Option<FailureReport>,
    Source { intake, caller, link, arrived }: Source<'_>,
    wall_time: SystemTime,
    unbroken_since: Option<Moment>,
) -> Result<(ClientId, Ack), Status> {
    let client = request::client_id(&sent.client_id)?;
    caller.check_id(&client)?;
    let age = request::age(sent.age)?;
    let stream = Some(sent.stream_id).filter(|&id| id != 0).map(StreamId);
    let continues_stream = sent.continues_stream && stream.is_some();
    let was_held_up = sent.held_up && caller.is_member;
    let mut beat = request::beat(sent, client, link, wall_time)?;
    request::check_promise(&beat)?;
    beat.failure = failure;
    beat.grace = was_held_up.then(|| (Cut::Upstream, intake.fleet.grace()));
    beat.stream = stream.unwrap_or(beat.stream);
    beat.continues_stream = continues_stream;
    let arrived = intake.fleet.backdate(&mut beat, arrived, age, unbroken_since);
    // What a member sends has been routed already.
    let ack = if caller.is_member {
        intake.take_locally(arrived, &beat)?
    } else {
        intake.take(arrived, &beat, None)?
    };
    Ok((beat.client, ack))
}

fn end_stream(ended: &EndedStream, Source { intake, caller, .. }: Source<'_>) {
    let client = ClientId::new(&ended.client_id).ok();
    let Some(client) = client.filter(|id| caller.problem_with_id(id).is_none()) else { return };
    let stream = StreamId(ended.stream_id);
    if caller.is_member {
        intake.fleet.end_stream(&client, stream, ended.broken);
    } else {
        intake.end_stream(&client, stream, ended.broken);
    }
}

fn report_refusal(answer: &mut RelayResponse, index: u32, status: &Status) {
    if answer.rejected.len() < MAX_REPORTED {
        let message = status.message().to_owned();
        answer.rejected.push(RejectedBeat { index, code: status.code().into(), message });
    }
}
