//! One connection to one monitor, from dialling to its end: a Beat stream, which the first beat opens,
//! and a call beside it for each failure.

use std::{future::pending, sync::Arc, time::Duration};

use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::{
    sync::mpsc,
    time::{Instant, sleep_until},
};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Status, codegen::BoxStream};

use super::{
    endpoint::{Connection, Server, describe},
    message::{Kind, Message, Place, Request},
};
use crate::api::{
    BeatRequest, BeatResponse, ReportFailureRequest,
    heartbeat_service_client::HeartbeatServiceClient,
};

/// Beats, and reports, that may wait for the network.
const QUEUE: usize = 8;

/// The time allowed for the handshakes, beyond that for an acknowledgement.
const DIAL_TIME: Duration = Duration::from_secs(2);

/// How a monitor, one with access rules and a relay refuse a method that they do not know.
const UNKNOWN_METHOD: [Code; 3] =
    [Code::Unimplemented, Code::PermissionDenied, Code::FailedPrecondition];

type Client = HeartbeatServiceClient<Connection>;

pub(super) enum StreamEvent {
    Ack(Ack),
    /// An acknowledgement is overdue. The stream is still open, and may yet answer.
    AckOverdue,
    Ended(String),
}

pub(super) struct Ack {
    pub(super) place: Place,
    /// The client's level if the monitor knows it, or else why it takes no reports.
    pub(super) level: Result<Option<String>, String>,
}

pub(super) struct BeatStream {
    pub(super) server: Server,
    /// The fields that only the first beat needs.
    introduction: Arc<BeatRequest>,
    has_beaten: bool,
    beats: mpsc::Sender<BeatRequest>,
    reports: mpsc::Sender<(Place, ReportFailureRequest)>,
    acks: BoxStream<Ack>,
    ack_timeout: Duration,
    sent: Place,
    /// The newest message that asked for an acknowledgement, and the newest that has had one.
    asked: Place,
    answered: Place,
    state: AckState,
}

#[derive(Clone, Copy, PartialEq)]
enum AckState {
    Acknowledged,
    Awaited { by: Instant },
    Overdue,
}

impl BeatStream {
    /// Dials `server`, as it is polled, and opens with `first`.
    pub(super) fn open(
        server: Server,
        introduction: Arc<BeatRequest>,
        first: &Message,
        ack_timeout: Duration,
    ) -> Self {
        let (beats, beat_queue) = mpsc::channel(QUEUE);
        let (reports, report_queue) = mpsc::channel(QUEUE);
        let dialled = server.clone();
        let calls = async move {
            let client = Client::new(dialled.connect().await?);
            let beats = stream::once(send_beats(client.clone(), beat_queue)).try_flatten();
            let reports = ReceiverStream::new(report_queue)
                .then(move |(place, report)| send_report(client.clone(), place, report));
            Ok::<_, Status>(stream::select(beats, reports))
        };
        let mut stream = Self {
            server,
            introduction,
            has_beaten: false,
            beats,
            reports,
            acks: stream::once(calls).try_flatten().boxed(),
            ack_timeout,
            sent: Place::default(),
            asked: Place::default(),
            answered: Place::default(),
            state: AckState::Awaited { by: Instant::now() + DIAL_TIME + ack_timeout },
        };
        stream.send(first, false);
        stream
    }

    /// Sends `message` if it is new here. A stream whose acknowledgement is overdue gets none: they
    /// would only pile up and arrive stale.
    pub(super) fn send(&mut self, message: &Message, may_be_quiet: bool) {
        let place = message.place();
        if place <= self.sent || self.state == AckState::Overdue {
            return;
        }
        let quiet = may_be_quiet && self.has_beaten && message.kind == Kind::Beat;
        let is_queued = match message.to_request(&self.introduction, !self.has_beaten) {
            Request::Beat(beat) => {
                self.has_beaten = true;
                self.beats.try_send(BeatRequest { quiet, ..beat }).is_ok()
            }
            Request::Report(report) => self.reports.try_send((place, report)).is_ok(),
        };
        if is_queued {
            self.sent = place;
        }
        if is_queued && !quiet {
            self.asked = place;
            if self.state == AckState::Acknowledged {
                self.await_ack();
            }
        }
    }

    /// Waits for the next thing to happen. It is safe to cancel.
    pub(super) async fn next_event(&mut self) -> StreamEvent {
        let state = self.state;
        let overdue = async {
            match state {
                AckState::Awaited { by } => sleep_until(by).await,
                _ => pending().await,
            }
        };
        tokio::select! {
            biased;
            answer = self.acks.next() => match answer.unwrap_or_else(|| Err(closed())) {
                Ok(ack) => {
                    self.handle_ack(ack.place);
                    StreamEvent::Ack(ack)
                }
                Err(status) => StreamEvent::Ended(describe(&status)),
            },
            () = overdue => {
                self.state = AckState::Overdue;
                StreamEvent::AckOverdue
            }
        }
    }

    /// Those of beats and of reports may overtake each other.
    fn handle_ack(&mut self, place: Place) {
        self.answered = self.answered.max(place);
        self.state = AckState::Acknowledged;
        if self.answered < self.asked {
            self.await_ack();
        }
    }

    fn await_ack(&mut self) {
        self.state = AckState::Awaited { by: Instant::now() + self.ack_timeout };
    }
}

/// Opens the Beat stream once there is a beat. Its end is an error.
async fn send_beats(
    mut client: Client,
    mut queue: mpsc::Receiver<BeatRequest>,
) -> Result<BoxStream<Ack>, Status> {
    let first = queue.recv().await;
    let answers = client.beat(stream::iter(first).chain(ReceiverStream::new(queue))).await?;
    let to_ack = |BeatResponse { sequence, level, .. }| Ack {
        place: Place::of_beat(sequence),
        level: Ok(Some(level)),
    };
    Ok(answers.into_inner().map_ok(to_ack).chain(stream::iter([Err(closed())])).boxed())
}

async fn send_report(
    mut client: Client,
    place: Place,
    report: ReportFailureRequest,
) -> Result<Ack, Status> {
    let level = match client.report_failure(report).await {
        Ok(answer) => Ok(Some(answer.into_inner().level).filter(|level| !level.is_empty())),
        Err(status) if UNKNOWN_METHOD.contains(&status.code()) => Err(format!(
            "it takes no report of a failure, and may need an upgrade: {}",
            describe(&status)
        )),
        Err(status) => return Err(status),
    };
    Ok(Ack { place, level })
}

fn closed() -> Status {
    Status::unavailable("the stream was closed")
}
