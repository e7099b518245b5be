//! Keeps one client's beats flowing to some monitor, whatever happens to the streams.
//!
//! When acknowledgements stop, a second stream is dialled beside the first, and whichever answers
//! first is kept. So a stream that a proxy has stopped forwarding is replaced, while one to a
//! monitor that was only paused carries on the moment that it wakes.

use std::{future::pending, pin::pin, time::Duration};

use futures_util::{Stream, StreamExt};
use tokio::{
    sync::watch,
    time::{Instant, sleep_until},
};

use super::{
    backoff::Backoff,
    endpoint::Server,
    status::Status,
    stream::{BeatStream, StreamEvent},
};
use crate::api::{BeatRequest, BeatResponse};

pub(super) struct Session {
    /// The fields that only the first message of a stream needs.
    introduction: BeatRequest,
    interval: Duration,
    servers: Vec<Server>,
    dials: usize,
    backoff: Backoff,
    status: watch::Sender<Status>,
    /// The newest beat, until it is acknowledged, and when it fell due.
    unacknowledged: Option<(BeatRequest, Instant)>,
    /// One beat in this many asks for an acknowledgement.
    ack_every: u32,
    beats: u32,
    /// The stream that last answered.
    current: Option<BeatStream>,
    /// The stream that is being tried.
    candidate: Option<BeatStream>,
    /// When to try another, if one is needed.
    redial: Option<Instant>,
}

impl Session {
    /// `servers` must not be empty.
    pub(super) fn new(
        introduction: BeatRequest,
        interval: Duration,
        ack_every: u32,
        servers: Vec<Server>,
        status: watch::Sender<Status>,
    ) -> Self {
        Self {
            introduction,
            interval,
            servers,
            dials: 0,
            backoff: Backoff::new(interval),
            status,
            unacknowledged: None,
            ack_every,
            beats: 0,
            current: None,
            candidate: None,
            redial: Some(Instant::now()),
        }
    }

    /// Sends a beat for each of `ticks`, until this future is dropped.
    pub(super) async fn run(&mut self, ticks: impl Stream<Item = u64>) {
        let mut ticks = pin!(ticks);
        loop {
            tokio::select! {
                Some(sequence) = ticks.next() => self.send(sequence, false),
                () = self.step() => {}
            }
        }
    }

    /// Says goodbye, and waits until a monitor has acknowledged that.
    pub(super) async fn goodbye(&mut self, sequence: u64) {
        self.send(sequence, true);
        while self.unacknowledged.is_some() {
            self.step().await;
        }
    }

    fn send(&mut self, sequence: u64, goodbye: bool) {
        self.beats = (self.beats + 1) % self.ack_every;
        let quiet = self.beats != 0 && !goodbye;
        let beat = BeatRequest { sequence, goodbye, quiet, ..BeatRequest::default() };
        for stream in [&mut self.current, &mut self.candidate].into_iter().flatten() {
            stream.send(&beat);
        }
        self.unacknowledged = Some((beat, Instant::now()));
    }

    /// The beat that is waiting to be heard, unless it is too old to show that the client is
    /// alive now.
    fn fresh_beat(&self) -> Option<&BeatRequest> {
        let (beat, due) = self.unacknowledged.as_ref()?;
        (beat.goodbye || due.elapsed() < self.interval).then_some(beat)
    }

    /// Waits for one thing to happen to the streams, and deals with it. It is safe to cancel.
    async fn step(&mut self) {
        let redial = self.redial.filter(|_| self.fresh_beat().is_some());
        tokio::select! {
            event = next_event(&mut self.current) => match event {
                StreamEvent::Ack(ack) => self.handle_ack(ack),
                StreamEvent::AckOverdue => self.handle_failure(self.current_server(), None),
                StreamEvent::Ended(why) => {
                    self.handle_failure(self.current_server(), Some(why));
                    self.current = None;
                }
            },
            event = next_event(&mut self.candidate) => {
                let candidate = self.candidate.take();
                let server = candidate.as_ref().map(|stream| stream.server.to_string());
                match event {
                    StreamEvent::Ack(ack) => {
                        self.current = candidate;
                        self.handle_ack(ack);
                    }
                    StreamEvent::AckOverdue => self.handle_failure(server, None),
                    StreamEvent::Ended(why) => self.handle_failure(server, Some(why)),
                }
            }
            () = sleep_until(redial.unwrap_or_else(Instant::now)), if redial.is_some() => self.dial(),
        }
    }

    fn dial(&mut self) {
        let Some(&BeatRequest { sequence, goodbye, .. }) = self.fresh_beat() else { return };
        let first = BeatRequest { sequence, goodbye, ..self.introduction.clone() };
        // Soon enough to be back before a monitor suspects anything, yet beyond any round trip.
        let ack_timeout = self.interval.clamp(Duration::from_secs(1), Duration::from_secs(10));
        let server = self.servers[self.dials % self.servers.len()].clone();
        self.candidate = Some(BeatStream::open(server, first, ack_timeout));
        self.dials += 1;
        self.redial = None;
    }

    fn handle_ack(&mut self, ack: BeatResponse) {
        self.candidate = None;
        self.redial = None;
        self.backoff.reset();
        if self.unacknowledged.as_ref().is_some_and(|(beat, _)| beat.sequence <= ack.sequence) {
            self.unacknowledged = None;
        }
        if let (Some(beat), Some(stream)) = (self.fresh_beat().cloned(), &mut self.current) {
            stream.send(&beat);
        }
        let status = Status { connected: true, level: Some(ack.level), error: None };
        let before = self.status.send_replace(status);
        if !before.connected {
            let client = &self.introduction.client_id;
            let server = self.current_server();
            tracing::info!(client, server, "beats are being heard");
        }
    }

    fn handle_failure(&mut self, server: Option<String>, why: Option<String>) {
        if self.candidate.is_none() && self.redial.is_none() {
            self.redial = Some(Instant::now() + self.backoff.next());
        }
        let why = why.unwrap_or_else(|| "no acknowledgement came in time".to_owned());
        let error = format!("{}: {why}", server.unwrap_or_default());
        self.status.send_modify(|status| {
            // One line for an outage, however many tries it takes.
            if status.error.is_none() {
                let client = &self.introduction.client_id;
                tracing::warn!(client, error, "beats are not being heard; retrying");
            }
            status.connected = false;
            status.error = Some(error);
        });
    }

    fn current_server(&self) -> Option<String> {
        self.current.as_ref().map(|stream| stream.server.to_string())
    }
}

async fn next_event(stream: &mut Option<BeatStream>) -> StreamEvent {
    match stream {
        Some(stream) => stream.next_event().await,
        None => pending().await,
    }
}
