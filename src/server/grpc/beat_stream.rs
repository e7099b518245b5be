//! Runs a stream of beats: reads each message at once, and answers it if the client is listening.
//!
//! Reading never waits on writing. A client that does not read its acknowledgements loses the
//! oldest of them, and none of its beats.

use std::{
    collections::VecDeque,
    pin::{Pin, pin},
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use futures_util::{FutureExt, StreamExt, future::BoxFuture, stream};
use metrics::counter;
use parking_lot::Mutex;
use tokio::time::{Instant, Sleep, sleep};
use tonic::{Code, Request, Status, Streaming, codegen::BoxStream};

use super::{
    caller::Caller,
    executor::{self, Reader},
    rate_limit::RateLimit,
};
use crate::{
    fleet::Fleet,
    monitor::{Link, Now},
    server::{
        intake::Intake,
        telemetry::{ACKS_DROPPED, Rejection},
    },
    store::Position,
};

const QUEUED_ACKS: usize = 256;

/// A stream that brought nothing for this long, and that no client depends on, is closed. That is
/// what a proxy leaves behind when it stops forwarding and the client dials anew. A punctual client's
/// gets two of its intervals, since a relay has no table that could depend on it.
const IDLE_PERIOD: Duration = Duration::from_secs(15);

/// What one kind of stream does with its messages.
pub(super) trait Handler: Send + 'static {
    type In: Send;
    type Out: Send;

    /// How many messages to take before other tasks get a turn.
    const TURN: u32;

    /// An error ends the stream.
    fn handle(
        &mut self,
        message: Self::In,
        source: Source<'_>,
    ) -> Result<Option<Answer<Self::Out>>, Status>;

    /// How long the sender has said that it will leave between messages, while it keeps the stream.
    fn promised_interval(&self) -> Duration {
        Duration::ZERO
    }

    /// Called once, when no more messages will come by `link`. It `is_broken` unless this side has
    /// ended it.
    fn handle_end(&mut self, _intake: &Intake, _link: &Link, _is_broken: bool) {}
}

/// Where and when a message came in.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub(super) intake: &'a Intake,
    pub(super) caller: &'a Caller,
    pub(super) link: &'a Arc<Link>,
    pub(super) arrived: Now,
}

pub(super) struct Answer<T> {
    pub(super) message: T,
    pub(super) unsaved: Unsaved,
}

/// What must be saved before an answer is sent.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Unsaved {
    /// An event that it tells of.
    pub(super) event: Option<Position>,
    /// That a client is no longer overdue. Otherwise a crash would count time against a client that
    /// had been told it was heard.
    pub(super) correction: bool,
}

impl Unsaved {
    pub(super) async fn wait(self, fleet: Arc<Fleet>) {
        if let Some(event) = self.event {
            fleet.wait_until_saved(event).await;
        }
        if self.correction {
            fleet.wait_until_corrected().await;
        }
    }
}

/// Answers each message of `request` by `handler`, until that fails or the stream ends.
pub(super) fn answer<H: Handler>(
    request: Request<Streaming<H::In>>,
    intake: Arc<Intake>,
    messages_per_second: usize,
    handler: H,
) -> Result<BoxStream<H::Out>, Status> {
    let caller = Caller::of(&request)?;
    let stream = Arc::new(Mutex::new(BeatStream {
        input: request.into_inner(),
        handler,
        link: Link::open(caller.address),
        rate_limit: RateLimit::new(intake.fleet.now(), messages_per_second),
        disconnection: disconnection(&caller, &intake),
        idle_check: Box::pin(sleep(IDLE_PERIOD)),
        answers: VecDeque::new(),
        saving: None,
        end: None,
        taken: 0,
        idle_periods: 1,
        is_drained: false,
        intake,
        caller,
    }));
    executor::attach(stream.clone());
    Ok(stream::poll_fn(move |cx| stream.lock().poll_answer(cx)).boxed())
}

/// Like [`Caller::disconnection`], and a monitor that is cut off also sends its clients away.
fn disconnection(caller: &Caller, intake: &Intake) -> BoxFuture<'static, Status> {
    let disconnection = caller.disconnection();
    let Some(cluster) = intake.cluster().filter(|_| !caller.is_member).cloned() else {
        return Box::pin(disconnection);
    };
    Box::pin(async move {
        tokio::select! {
            status = disconnection => status,
            () = cluster.wait_for_shedding() => {
                Status::unavailable("this monitor is cut off from its cluster: try another")
            }
        }
    })
}

struct BeatStream<H: Handler> {
    input: Streaming<H::In>,
    handler: H,
    intake: Arc<Intake>,
    caller: Caller,
    link: Arc<Link>,
    rate_limit: RateLimit,
    disconnection: BoxFuture<'static, Status>,
    idle_check: Pin<Box<Sleep>>,
    answers: VecDeque<Answer<H::Out>>,
    /// The wait until the first answer may be sent.
    saving: Option<BoxFuture<'static, ()>>,
    /// Set once reading is over, with the error that is still to be sent.
    end: Option<Option<Status>>,
    /// Messages in this turn.
    taken: u32,
    /// How many idle checks there have been since the last message.
    idle_periods: u32,
    /// Whether this wake-up has read all that it will, and has arranged for the next.
    is_drained: bool,
}

impl<H: Handler> BeatStream<H> {
    fn poll_answer(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<H::Out, Status>>> {
        loop {
            if let Some(answer) = self.answers.front_mut()
                && answer.unsaved != Unsaved::default()
            {
                let unsaved = std::mem::take(&mut answer.unsaved);
                self.saving = Some(Box::pin(unsaved.wait(self.intake.fleet.clone())));
            }
            if let Some(saving) = &mut self.saving {
                ready!(saving.poll_unpin(cx));
                self.saving = None;
            }
            match (self.answers.pop_front(), &mut self.end) {
                (Some(answer), _) => return Poll::Ready(Some(Ok(answer.message))),
                (None, Some(error)) => return Poll::Ready(error.take().map(Err)),
                (None, None) => ready!(self.poll_read(cx)),
            }
        }
    }

    /// Takes one message, or finds that the stream is over.
    fn poll_read(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.is_drained {
            return Poll::Pending;
        }
        let next = if self.taken < H::TURN {
            self.input.poll_next_unpin(cx)
        } else {
            // Unlike a plain wake, this lets the runtime look at its sockets and timers first.
            pin!(tokio::task::yield_now()).poll(cx).map(|()| None)
        };
        match next {
            Poll::Ready(Some(Ok(message))) => {
                if let Err(status) = self.take(message) {
                    self.dismiss(status);
                }
            }
            Poll::Ready(Some(Err(status))) => self.handle_hangup(Some(explain(status))),
            Poll::Ready(None) => self.handle_hangup(None),
            Poll::Pending => {
                self.is_drained = true;
                let status = ready!(self.poll_disconnection(cx));
                self.dismiss(status);
            }
        }
        Poll::Ready(())
    }

    /// Ends it from this side.
    fn dismiss(&mut self, status: Status) {
        self.close(Some(status), false);
    }

    /// Takes an end that came from the other side. A caller may leave because it is about to be
    /// dismissed, and that is no break.
    fn handle_hangup(&mut self, error: Option<Status>) {
        let is_dismissed = (&mut self.disconnection).now_or_never().is_some();
        self.close(error, !is_dismissed);
    }

    fn close(&mut self, error: Option<Status>, is_broken: bool) {
        self.end = Some(error);
        self.link.close();
        self.handler.handle_end(&self.intake, &self.link, is_broken);
    }

    fn take(&mut self, message: H::In) -> Result<(), Status> {
        let arrived = self.intake.fleet.now();
        self.taken += 1;
        self.idle_periods = 0;
        self.rate_limit.admit(arrived)?;
        let source =
            Source { intake: &self.intake, caller: &self.caller, link: &self.link, arrived };
        let Some(answer) = self.handler.handle(message, source)? else { return Ok(()) };
        if self.answers.len() == QUEUED_ACKS
            && let Some(dropped) = self.answers.pop_front()
        {
            let next = &mut self.answers[0].unsaved;
            next.event = next.event.or(dropped.unsaved.event);
            next.correction |= dropped.unsaved.correction;
            counter!(ACKS_DROPPED).increment(1);
        }
        self.answers.push_back(answer);
        Ok(())
    }

    fn poll_disconnection(&mut self, cx: &mut Context<'_>) -> Poll<Status> {
        while self.idle_check.as_mut().poll(cx).is_ready() {
            let is_idle = IDLE_PERIOD * self.idle_periods > 2 * self.handler.promised_interval();
            if is_idle && !self.link.is_in_use() {
                return Poll::Ready(Status::unavailable("the stream was idle: reconnect to beat"));
            }
            self.idle_periods = self.idle_periods.saturating_add(1);
            self.idle_check.as_mut().reset(Instant::now() + IDLE_PERIOD);
        }
        self.disconnection.poll_unpin(cx)
    }
}

impl<H: Handler> Reader for Mutex<BeatStream<H>> {
    fn keep_reading(&self, cx: &mut Context<'_>) {
        let mut stream = self.lock();
        while stream.end.is_none() && stream.poll_read(cx).is_ready() {}
        stream.is_drained = false;
        stream.taken = 0;
    }
}

impl<H: Handler> Drop for BeatStream<H> {
    fn drop(&mut self) {
        if self.end.is_none() {
            self.handle_hangup(None);
        }
    }
}

/// Tonic calls a message that is too large out of range.
fn explain(status: Status) -> Status {
    if status.code() != Code::OutOfRange {
        return status;
    }
    Rejection::MessageSize.count();
    Status::resource_exhausted(status.message())
}
