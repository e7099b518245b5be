//! How a handle tells its background task to say goodbye, and learns whether that was heard.

use std::{fmt, sync::mpsc, time::Duration};

use tokio::sync::oneshot;

use super::error::Error;

/// How long a goodbye may hold up a process that is leaving.
pub(super) const GOODBYE_TIMEOUT: Duration = Duration::from_secs(3);

pub(super) fn channel() -> (GoodbyeSender, GoodbyeReceiver) {
    let (sender, receiver) = oneshot::channel();
    (GoodbyeSender(sender), GoodbyeReceiver(receiver))
}

/// The handle's end. Dropping it stops the task without a goodbye.
pub(super) struct GoodbyeSender(oneshot::Sender<GoodbyeRequest>);

impl GoodbyeSender {
    pub(super) fn say(self) -> impl Future<Output = Result<(), Error>> + Send {
        let (done, outcome) = oneshot::channel();
        self.request(move || {
            let _ = done.send(());
        });
        async { outcome.await.map_err(|_| Error::Unacknowledged) }
    }

    pub(super) fn say_blocking(self) -> Result<(), Error> {
        let (done, outcome) = mpsc::channel();
        self.request(move || {
            let _ = done.send(());
        });
        outcome.recv().map_err(|_| Error::Unacknowledged)
    }

    fn request(self, on_ack: impl FnOnce() + Send + 'static) {
        // If the task has ended, `on_ack` is dropped, and the goodbye counts as unacknowledged.
        let _ = self.0.send(GoodbyeRequest { on_ack: Box::new(on_ack) });
    }
}

impl fmt::Debug for GoodbyeSender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("GoodbyeSender")
    }
}

/// The task's end.
pub(super) struct GoodbyeReceiver(oneshot::Receiver<GoodbyeRequest>);

impl GoodbyeReceiver {
    /// Does `work` until the handle is dropped, or asks for a goodbye.
    pub(super) async fn recv_during(self, work: impl Future) -> Option<GoodbyeRequest> {
        tokio::select! {
            _ = work => None,
            request = self.0 => request.ok(),
        }
    }
}

/// The handle's request that the task say goodbye.
pub(super) struct GoodbyeRequest {
    /// Called once the goodbye has been acknowledged, and dropped if it never is.
    on_ack: Box<dyn FnOnce() + Send>,
}

impl GoodbyeRequest {
    /// `goodbye` ends when it has been acknowledged.
    pub(super) async fn answer(self, goodbye: impl Future) {
        if tokio::time::timeout(GOODBYE_TIMEOUT, goodbye).await.is_ok() {
            (self.on_ack)();
        }
    }
}
