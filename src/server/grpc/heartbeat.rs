//! `HeartbeatService`: Beat, ReportFailure and Relay.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use tonic::{Request, Response, Status, Streaming, codegen::BoxStream};

use super::{
    beat_stream::{self, Answer, Handler, Source, Unsaved},
    caller::Caller,
    relay::RelayHandler,
    request,
};
use crate::{
    api::{
        BeatRequest, BeatResponse, RelayRequest, RelayResponse, ReportFailureRequest,
        ReportFailureResponse, heartbeat_service_server::HeartbeatService,
    },
    client::VerdictSlot,
    config::LiveConfig,
    monitor::{Beat, ClientId, InstanceId, Labels, LevelName, Link},
    server::{
        intake::{Intake, Relays},
        telemetry,
    },
};

#[derive(Clone)]
pub(crate) struct Heartbeats {
    pub(crate) intake: Arc<Intake>,
    pub(crate) relays: Arc<Relays>,
    pub(crate) config: LiveConfig,
}

impl Heartbeats {
    fn answer<H: Handler>(
        &self,
        request: Request<Streaming<H::In>>,
        handler: H,
    ) -> Result<Response<BoxStream<H::Out>>, Status> {
        let rate = self.config.get().limits.beats_per_second;
        beat_stream::answer(request, self.intake.clone(), rate, handler).map(Response::new)
    }
}

#[tonic::async_trait]
impl HeartbeatService for Heartbeats {
    type BeatStream = BoxStream<BeatResponse>;
    type RelayStream = BoxStream<RelayResponse>;

    async fn beat(
        &self,
        request: Request<Streaming<BeatRequest>>,
    ) -> Result<Response<Self::BeatStream>, Status> {
        self.answer(request, BeatHandler::default())
    }

    async fn report_failure(
        &self,
        request: Request<ReportFailureRequest>,
    ) -> Result<Response<ReportFailureResponse>, Status> {
        let Intake { fleet, .. } = &*self.intake;
        let read = fleet.now();
        let caller = Caller::of(&request)?;
        let (sent, report) = request::failure(request.into_inner())?;
        let client = request::client_id(&sent.client_id)?;
        caller.check_id(&client)?;
        let age = request::age(sent.age)?;
        let link = Link::closed(Some(caller.address));
        let beat = request::beat(sent, client, &link, SystemTime::now())?;
        let mut beat = Beat { failure: Some(report), ..beat };
        request::check_promise(&beat)?;

        let arrived = fleet.backdate(&mut beat, read, age, None);
        let ack = self.intake.take(arrived, &beat, None)?;
        let event = Some(fleet.newest_event_of(&beat.client));
        Unsaved { event, correction: ack.corrects_store }.wait(fleet.clone()).await;
        let is_judged_here = self.intake.judges(&beat.client);
        let level = if is_judged_here { ack.level.to_string() } else { String::new() };
        Ok(Response::new(ReportFailureResponse { level, ignored: ack.ignored }))
    }

    async fn relay(
        &self,
        request: Request<Streaming<RelayRequest>>,
    ) -> Result<Response<Self::RelayStream>, Status> {
        self.answer(request, RelayHandler::new(self.relays.clone(), self.config.clone()))
    }
}

/// One client's stream. It remembers what later messages may leave out, so that each beat is whole
/// for a monitor that has not met the client, or has forgotten it.
#[derive(Default)]
struct BeatHandler {
    client: Option<ClientId>,
    instance: Option<InstanceId>,
    interval: Option<Duration>,
    is_punctual: bool,
    labels: Option<Labels>,
    pid: Option<u32>,
    /// As of the last answer.
    level: LevelName,
    verdict_slot: VerdictSlot,
}

impl Handler for BeatHandler {
    type In = BeatRequest;
    type Out = BeatResponse;

    const TURN: u32 = 64;

    fn handle(
        &mut self,
        sent: BeatRequest,
        Source { intake, caller, link, arrived }: Source<'_>,
    ) -> Result<Option<Answer<BeatResponse>>, Status> {
        let client = match &self.client {
            None => request::client_id(&sent.client_id)?,
            Some(id) if sent.client_id.is_empty() || sent.client_id == id.as_str() => id.clone(),
            Some(id) => {
                let problem = format!("changed from {id:?}: use a stream for each id, or Relay");
                return Err(request::invalid("client_id", problem));
            }
        };
        caller.check_id(&client)?;
        let age = request::age(sent.age)?;
        let quiet = sent.quiet;
        let mut beat = request::beat(sent, client, link, SystemTime::now())?;
        beat.continues_stream = self.client.is_some();
        beat.instance = beat.instance.or(self.instance.take());
        beat.labels = beat.labels.or(self.labels.take());
        beat.interval = beat.interval.or(self.interval);
        beat.is_punctual |= self.is_punctual;
        beat.pid = beat.pid.or(self.pid);
        request::check_promise(&beat)?;

        let arrived = intake.fleet.backdate(&mut beat, arrived, age, None);
        let ack = intake.take(arrived, &beat, Some(&self.verdict_slot))?;
        telemetry::count_beats(1, ack.ignored.into());
        let event = (ack.level != self.level).then(|| intake.fleet.newest_event_of(&beat.client));
        let message = (event.is_some() || !quiet).then(|| BeatResponse {
            sequence: beat.sequence,
            phi: ack.phi.get(),
            level: ack.level.as_str().to_owned(),
            ignored: ack.ignored,
        });
        self.client = Some(beat.client);
        self.instance = beat.instance;
        self.interval = beat.interval;
        self.is_punctual = beat.is_punctual;
        self.labels = beat.labels;
        self.pid = beat.pid;
        self.level = ack.level;
        let unsaved = Unsaved { event, correction: ack.corrects_store };
        Ok(message.map(|message| Answer { message, unsaved }))
    }

    fn promised_interval(&self) -> Duration {
        self.interval.filter(|_| self.is_punctual).unwrap_or_default()
    }

    fn handle_end(&mut self, intake: &Intake, link: &Link, is_broken: bool) {
        if let Some(client) = &self.client {
            intake.end_stream(client, link.id(), is_broken);
        }
    }
}
