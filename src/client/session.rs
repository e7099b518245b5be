//! Keeps one client's beats flowing to some monitor, whatever happens to the streams.
//!
//! When acknowledgements stop, a second stream is dialled beside the first, and whichever answers
//! first is kept. So a stream that a proxy has stopped forwarding is replaced, while one to a
//! monitor that was only paused carries on the moment that it wakes.
//!
//! A punctual client dials again as soon as its stream has ended, and repeats its last message. That
//! shows the monitor that only the stream had gone. Any other waits until it has something to send.

use std::{future::pending, pin::pin, sync::Arc, time::Duration};

use futures_util::{Stream, StreamExt};
use tokio::{
    sync::watch,
    time::{Instant, sleep_until},
};

use super::{
    backoff::Backoff,
    endpoint::Server,
    message::Message,
    status::Status,
    stream::{Ack, BeatStream, StreamEvent},
    ticks::patience,
};
use crate::{api::BeatRequest, detector::lateness_unit};

/// An acknowledgement is waited for at least this long, which is beyond any round trip, and at most this.
const MIN_ACK_TIMEOUT: Duration = Duration::from_secs(1);
const MAX_ACK_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Session {
    /// The fields that only the first message of a stream needs.
    introduction: Arc<BeatRequest>,
    interval: Duration,
    /// Soon enough to be back before a monitor suspects anything.
    ack_timeout: Duration,
    servers: Vec<Server>,
    dials: usize,
    backoff: Backoff,
    status: watch::Sender<Status>,
    /// The newest message, and when it was made.
    newest: Option<(Message, Instant)>,
    is_acknowledged: bool,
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
        let unit = if introduction.punctual { lateness_unit(interval) } else { interval };
        Self {
            introduction: Arc::new(introduction),
            interval,
            ack_timeout: unit.clamp(MIN_ACK_TIMEOUT, MAX_ACK_TIMEOUT),
            servers,
            dials: 0,
            backoff: Backoff::new(unit),
            status,
            newest: None,
            is_acknowledged: false,
            ack_every,
            beats: 0,
            current: None,
            candidate: None,
            redial: Some(Instant::now()),
        }
    }

    /// Sends each of `messages`, until this future is dropped.
    pub(super) async fn run(&mut self, messages: impl Stream<Item = Message>) {
        let mut messages = pin!(messages);
        loop {
            tokio::select! {
                Some(message) = messages.next() => self.send(message),
                () = self.step() => {}
            }
        }
    }

    /// Sends the `last` message, waits until a monitor has answered, and says whether it was taken.
    pub(super) async fn finish(&mut self, last: Message) -> bool {
        self.send(last);
        while !self.is_acknowledged {
            self.step().await;
        }
        self.status.borrow().connected
    }

    fn send(&mut self, message: Message) {
        self.beats = (self.beats + 1) % self.ack_every;
        for stream in [&mut self.current, &mut self.candidate].into_iter().flatten() {
            stream.send(&message, self.beats != 0);
        }
        self.newest = Some((message, Instant::now()));
        self.is_acknowledged = false;
    }

    /// The message that a new stream would open with, unless it is too old to show that the client is
    /// alive now.
    fn fresh_message(&self) -> Option<&Message> {
        let (message, made) = self.newest.as_ref()?;
        let is_fresh =
            message.is_last() || made.elapsed() < self.interval + patience(self.interval);
        (is_fresh && (self.introduction.punctual || !self.is_acknowledged)).then_some(message)
    }

    /// Waits for one thing to happen to the streams, and deals with it. It is safe to cancel.
    async fn step(&mut self) {
        let redial = self.redial.filter(|_| self.fresh_message().is_some());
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
        let Some(first) = self.fresh_message() else { return };
        let server = self.servers[self.dials % self.servers.len()].clone();
        let introduction = self.introduction.clone();
        self.candidate = Some(BeatStream::open(server, introduction, first, self.ack_timeout));
        self.dials += 1;
        self.redial = None;
    }

    fn handle_ack(&mut self, ack: Ack) {
        self.candidate = None;
        self.redial = None;
        self.backoff.reset();
        self.is_acknowledged |=
            self.newest.as_ref().is_some_and(|(one, _)| one.place() <= ack.place);
        if let (Some(message), Some(stream)) = (self.fresh_message().cloned(), &mut self.current) {
            stream.send(&message, self.beats != 0);
        }
        let level = match ack.level {
            Ok(level) => level.or_else(|| self.status.borrow().level.clone()),
            Err(why) => return self.report(self.current_server(), &why),
        };
        let before = self.status.send_replace(Status { connected: true, level, error: None });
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
        self.report(server, why.as_deref().unwrap_or("no acknowledgement came in time"));
    }

    fn report(&self, server: Option<String>, why: &str) {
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
