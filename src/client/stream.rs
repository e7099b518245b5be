//! One Beat stream to one monitor, from dialling to its end.

use std::{future::pending, time::Duration};

use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::{
    sync::mpsc,
    time::{Instant, sleep_until},
};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, codegen::BoxStream};

use super::endpoint::{Server, describe};
use crate::api::{BeatRequest, BeatResponse, heartbeat_service_client::HeartbeatServiceClient};

/// Beats that may wait for the network.
const QUEUE: usize = 8;

/// The time allowed for the handshakes, beyond that for an acknowledgement.
const DIAL_TIME: Duration = Duration::from_secs(2);

pub(super) enum StreamEvent {
    Ack(BeatResponse),
    /// An acknowledgement is overdue. The stream is still open, and may yet answer.
    AckOverdue,
    Ended(String),
}

pub(super) struct BeatStream {
    pub(super) server: Server,
    beats: mpsc::Sender<BeatRequest>,
    acks: BoxStream<BeatResponse>,
    ack_timeout: Duration,
    sent: u64,
    /// The newest beat that asked for an acknowledgement.
    asked: u64,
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
    pub(super) fn open(server: Server, first: BeatRequest, ack_timeout: Duration) -> Self {
        let (beats, queue) = mpsc::channel(QUEUE);
        let dialled = server.clone();
        let sent = first.sequence;
        let call = async move {
            let mut client = HeartbeatServiceClient::new(dialled.connect().await?);
            let beats = stream::iter([first]).chain(ReceiverStream::new(queue));
            Ok::<_, Status>(client.beat(beats).await?.into_inner())
        };
        let state = AckState::Awaited { by: Instant::now() + DIAL_TIME + ack_timeout };
        let acks = stream::once(call).try_flatten().boxed();
        Self { server, beats, acks, ack_timeout, sent, asked: sent, state }
    }

    /// Sends `beat` if it is new here. A stream whose acknowledgement is overdue gets none: they
    /// would only pile up and arrive stale.
    pub(super) fn send(&mut self, beat: &BeatRequest) {
        let is_wanted = beat.sequence > self.sent && self.state != AckState::Overdue;
        if is_wanted && self.beats.try_send(beat.clone()).is_ok() {
            self.sent = beat.sequence;
            if !beat.quiet {
                self.asked = beat.sequence;
                if self.state == AckState::Acknowledged {
                    self.await_ack();
                }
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
            answer = self.acks.next() => match answer {
                Some(Ok(ack)) => {
                    self.state = AckState::Acknowledged;
                    if ack.sequence < self.asked {
                        self.await_ack();
                    }
                    StreamEvent::Ack(ack)
                }
                Some(Err(status)) => StreamEvent::Ended(describe(&status)),
                None => StreamEvent::Ended("the stream was closed".to_owned()),
            },
            () = overdue => {
                self.state = AckState::Overdue;
                StreamEvent::AckOverdue
            }
        }
    }

    fn await_ack(&mut self) {
        self.state = AckState::Awaited { by: Instant::now() + self.ack_timeout };
    }
}
