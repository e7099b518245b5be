//! How a handle tells its background task to say its last word, and learns whether that was heard.

use std::{fmt, sync::mpsc, time::Duration};

use tokio::sync::oneshot;

use super::error::Error;

/// How long a last word may hold up a process that is leaving.
const GOODBYE_TIMEOUT: Duration = Duration::from_secs(3);

/// `T` says what that word is.
pub(super) fn channel<T>() -> (GoodbyeSender<T>, GoodbyeReceiver<T>) {
    let (sender, receiver) = oneshot::channel();
    (GoodbyeSender(sender), GoodbyeReceiver(receiver))
}

/// The handle's end. Dropping it stops the task without a goodbye.
pub(super) struct GoodbyeSender<T>(oneshot::Sender<(T, GoodbyeRequest)>);

impl<T> GoodbyeSender<T> {
    pub(super) fn say(self, word: T) -> impl Future<Output = Result<(), Error>> + Send + use<T> {
        let (done, outcome) = oneshot::channel();
        self.request(word, move || _ = done.send(()));
        async { outcome.await.map_err(|_| Error::Unacknowledged) }
    }

    pub(super) fn say_blocking(self, word: T) -> Result<(), Error> {
        let (done, outcome) = mpsc::channel();
        self.request(word, move || _ = done.send(()));
        outcome.recv().map_err(|_| Error::Unacknowledged)
    }

    fn request(self, word: T, on_ack: impl FnOnce() + Send + 'static) {
        // If the task has ended, `on_ack` is dropped, and the word counts as unacknowledged.
        let _ = self.0.send((word, GoodbyeRequest { on_ack: Box::new(on_ack) }));
    }
}

impl<T> fmt::Debug for GoodbyeSender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("GoodbyeSender")
    }
}

/// The task's end.
pub(super) struct GoodbyeReceiver<T>(oneshot::Receiver<(T, GoodbyeRequest)>);

impl<T> GoodbyeReceiver<T> {
    /// Does `work` until the handle is dropped, or asks for a last word.
    pub(super) async fn recv_during(self, work: impl Future) -> Option<(T, GoodbyeRequest)> {
        tokio::select! {
            _ = work => None,
            request = self.0 => request.ok(),
        }
    }
}

/// The handle's request that the task say its last word.
pub(super) struct GoodbyeRequest {
    /// Called once that has been acknowledged, and dropped if it never is.
    on_ack: Box<dyn FnOnce() + Send>,
}

impl GoodbyeRequest {
    /// `saying` gives whether it has been acknowledged.
    pub(super) async fn answer(self, saying: impl Future<Output = bool>) {
        if tokio::time::timeout(GOODBYE_TIMEOUT, saying).await.unwrap_or(false) {
            (self.on_ack)();
        }
    }
}
