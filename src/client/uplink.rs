//! Keeps many clients' beats flowing to some monitor, in batches, over one Relay stream.

use std::{
    collections::VecDeque,
    sync::{
        Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use futures_util::{StreamExt, TryStreamExt, stream::once};
use tokio::{
    sync::mpsc,
    time::{Instant, MissedTickBehavior, interval, sleep},
};
use tokio_stream::wrappers::UnboundedReceiverStream;

use super::{
    backoff::Backoff,
    endpoint::{Server, describe},
    lock::lock,
    outgoing::{Outgoing, Queue, by_index, to_request},
    status::Status,
    verdict_slot::LastVerdict,
};
use crate::{
    api::{RelayRequest, RelayResponse, heartbeat_service_client::HeartbeatServiceClient},
    limits::RELAY_PERIOD,
};

/// The longest that a beat waits for its batch.
const FLUSH_PERIOD: Duration = Duration::from_millis(20);

/// How many batches may be unanswered.
const WINDOW: usize = 32;

/// A stream is given up after this many flushes with no answer: two seconds. Counting them leaves
/// out any time in which this process itself did not run.
const MAX_UNANSWERED_FLUSHES: u32 = 100;

#[derive(Debug)]
pub(crate) struct Uplink {
    name: String,
    queue: Mutex<Queue>,
    status: Mutex<Status>,
    is_leaving: AtomicBool,
}

/// One stream, and the batches on it that await their answers.
struct BatchStream {
    batches: mpsc::UnboundedSender<RelayRequest>,
    unanswered: VecDeque<Vec<Outgoing>>,
    /// When the next batch is due, empty or not.
    next_due: Instant,
    has_left: bool,
}

impl Uplink {
    pub(crate) fn new(name: String) -> Self {
        Self {
            name,
            queue: Mutex::default(),
            status: Mutex::default(),
            is_leaving: AtomicBool::new(false),
        }
    }

    pub(crate) fn push(&self, outgoing: Outgoing) {
        lock(&self.queue).push(outgoing);
    }

    pub(crate) fn status(&self) -> Status {
        lock(&self.status).clone()
    }

    /// How many beats did not fit in the queue.
    #[cfg(feature = "server")]
    pub(crate) fn dropped(&self) -> u64 {
        lock(&self.queue).dropped
    }

    /// Has [`Self::run`] send what is waiting, say goodbye for the relay itself, and end.
    pub(crate) fn leave(&self) {
        self.is_leaving.store(true, Relaxed);
    }

    /// Moves to the next of `servers` whenever one fails.
    pub(crate) async fn run(&self, servers: &[Server]) {
        let mut backoff = Backoff::new(RELAY_PERIOD * 2);
        for server in servers.iter().cycle() {
            let (batches, requests) = mpsc::unbounded_channel();
            let mut stream = BatchStream {
                batches,
                unanswered: VecDeque::new(),
                next_due: Instant::now(),
                has_left: false,
            };
            let Err(why) = self.run_stream(server, &mut stream, requests, &mut backoff).await
            else {
                return;
            };
            self.report(server, Some(format!("{server}: {why}")));
            sleep(backoff.next()).await;
            lock(&self.queue).compact(stream.unanswered.into_iter().flatten());
        }
    }

    async fn run_stream(
        &self,
        server: &Server,
        stream: &mut BatchStream,
        requests: mpsc::UnboundedReceiver<RelayRequest>,
        backoff: &mut Backoff,
    ) -> Result<(), String> {
        let connection = server.connect().await.map_err(|status| describe(&status))?;
        let mut client = HeartbeatServiceClient::new(connection);
        let call = client.relay(UnboundedReceiverStream::new(requests));
        let mut answers = once(call).map_ok(tonic::Response::into_inner).try_flatten().boxed();
        let mut flushes = interval(FLUSH_PERIOD);
        let mut waited = 0;
        flushes.set_missed_tick_behavior(MissedTickBehavior::Delay);
        lock(&self.queue).compact([]);

        while !stream.has_left || !stream.unanswered.is_empty() {
            tokio::select! {
                biased;
                answer = answers.next() => {
                    let answer = answer.ok_or("the stream was closed")?;
                    let answer = answer.map_err(|status| describe(&status))?;
                    write_verdicts(answer, &stream.unanswered.pop_front().unwrap_or_default());
                    self.report(server, None);
                    backoff.reset();
                    waited = 0;
                }
                _ = flushes.tick() => {
                    waited += 1;
                    if waited > MAX_UNANSWERED_FLUSHES {
                        return Err("no answer came in time".to_owned());
                    }
                    self.flush(stream);
                }
            }
        }
        Ok(())
    }

    fn flush(&self, stream: &mut BatchStream) {
        while stream.unanswered.len() < WINDOW && !stream.has_left {
            let is_leaving = self.is_leaving.load(Relaxed);
            let now = Instant::now();
            let mut queue = lock(&self.queue);
            let batch = queue.take_batch();
            stream.has_left = is_leaving && queue.is_empty();
            drop(queue);
            if batch.is_empty() && now < stream.next_due && !stream.has_left {
                return;
            }
            let _ = stream.batches.send(RelayRequest {
                relay_id: self.name.clone(),
                goodbye: stream.has_left,
                ..to_request(&batch, now)
            });
            stream.unanswered.push_back(batch);
            stream.next_due = now + RELAY_PERIOD - FLUSH_PERIOD;
        }
    }

    /// Logs once for an outage, however many tries it takes.
    fn report(&self, server: &Server, error: Option<String>) {
        let mut status = lock(&self.status);
        match &error {
            None if !status.connected => tracing::info!(%server, "batches are being heard"),
            Some(error) if status.error.is_none() => {
                tracing::warn!(error, "batches are not being heard; retrying");
            }
            _ => {}
        }
        status.connected = error.is_none();
        status.error = error;
    }
}

fn write_verdicts(mut answer: RelayResponse, batch: &[Outgoing]) {
    for (index, outgoing) in (0..).zip(by_index(batch)) {
        let Some(verdict_slot) = &outgoing.verdict_slot else { continue };
        let refusal = answer.rejected.iter().find(|rejected| rejected.index == index);
        verdict_slot.write(match refusal {
            Some(refusal) => LastVerdict::Refused(refusal.code.into(), refusal.message.clone()),
            None => {
                LastVerdict::Level(answer.levels.remove(&index).unwrap_or_else(|| "healthy".into()))
            }
        });
    }
}
