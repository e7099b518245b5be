//! The background task behind a heartbeat: it hands each message to every session, until the last.

use std::time::Duration;

use futures_util::{
    StreamExt,
    future::{join, join_all, ready, select_all},
};
use tokio::sync::watch;
use tokio_stream::wrappers::WatchStream;

use super::{
    goodbye::GoodbyeReceiver,
    message::{Kind, Message},
    session::Session,
    ticks::{HealthCheck, tick},
};

/// Beats on each of `sessions`, of which there must be at least one, until the handle is dropped
/// or has had its last word.
pub(super) async fn run(
    mut sessions: Vec<Session>,
    interval: Duration,
    check: Option<HealthCheck>,
    goodbye: GoodbyeReceiver<Kind>,
) {
    let (due, newest) = watch::channel(None);
    let ticking = tick(interval, check, |message| _ = due.send(Some(message)));
    let mut streams = Vec::new();
    for session in &mut sessions {
        streams.push(session.run(WatchStream::from_changes(newest.clone()).filter_map(ready)));
    }
    let sending = join_all(streams);
    if let Some((kind, request)) = goodbye.recv_during(join(ticking, sending)).await {
        let sequence = newest.borrow().as_ref().map_or(0, |message| message.sequence) + 1;
        request.answer(finish(&mut sessions, Message { sequence, kind })).await;
    }
}

/// Ends soon after the first monitor has taken the `last` message, and says whether one has. The
/// monitors may know nothing of each other, so the rest get a moment to hear it too.
async fn finish(sessions: &mut [Session], last: Message) -> bool {
    let all: Vec<_> = sessions.iter_mut().map(|one| Box::pin(one.finish(last.clone()))).collect();
    let (is_taken, _, rest) = select_all(all).await;
    let others = tokio::time::timeout(Duration::from_millis(500), join_all(rest)).await;
    is_taken || others.unwrap_or_default().contains(&true)
}
