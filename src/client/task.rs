//! The background task behind a heartbeat: it hands each tick to every session, until the goodbye.

use std::{pin::pin, time::Duration};

use futures_util::{
    StreamExt,
    future::{join, join_all, select_all},
};
use tokio::sync::watch;
use tokio_stream::wrappers::WatchStream;

use super::{
    goodbye::GoodbyeReceiver,
    session::Session,
    ticks::{HealthCheck, ticks},
};

/// Beats on each of `sessions`, of which there must be at least one, until the handle is dropped
/// or has said goodbye.
pub(super) async fn run(
    mut sessions: Vec<Session>,
    interval: Duration,
    check: Option<HealthCheck>,
    goodbye: GoodbyeReceiver,
) {
    let (due, sequences) = watch::channel(0);
    let ticking = async {
        let mut ticks = pin!(ticks(interval, check));
        while let Some(sequence) = ticks.next().await {
            let _ = due.send(sequence);
        }
    };
    let mut streams = Vec::new();
    for session in &mut sessions {
        streams.push(session.run(WatchStream::from_changes(sequences.clone())));
    }
    let sending = join_all(streams);
    if let Some(request) = goodbye.recv_during(join(ticking, sending)).await {
        let sequence = *sequences.borrow() + 1;
        request.answer(say_goodbye(&mut sessions, sequence)).await;
    }
}

/// Ends soon after the first acknowledgement. The monitors may know nothing of each other, so the
/// rest get a moment to hear it too.
async fn say_goodbye(sessions: &mut [Session], sequence: u64) {
    let goodbyes: Vec<_> = sessions.iter_mut().map(|one| Box::pin(one.goodbye(sequence))).collect();
    let ((), _, rest) = select_all(goodbyes).await;
    let _ = tokio::time::timeout(Duration::from_millis(500), join_all(rest)).await;
}
