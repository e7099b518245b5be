//! Runs each call in one task, and keeps its input moving while its output is blocked.
//!
//! A stream of beats is read by its own response, which spares each beat a second task and a
//! channel. But hyper polls a response only while the caller takes what it yields, and a client
//! that never reads its acknowledgements must not look dead for it. So a call can leave a
//! [`Reader`] here, to be polled after hyper at every wake-up.

use std::{cell::OnceCell, future::poll_fn, sync::Arc, task::Context};

pub(super) trait Reader: Send + Sync {
    /// Reads what has arrived, unless the response has just done so.
    fn keep_reading(&self, cx: &mut Context<'_>);
}

tokio::task_local! {
    static READER: OnceCell<Arc<dyn Reader>>;
}

/// Gives the call that is running a reader.
pub(super) fn attach(reader: Arc<dyn Reader>) {
    let _ = READER.with(|slot| slot.set(reader));
}

#[derive(Clone, Copy)]
pub(super) struct CallExecutor;

impl<F: Future<Output = ()> + Send + 'static> hyper::rt::Executor<F> for CallExecutor {
    fn execute(&self, call: F) {
        let mut call = Box::pin(call);
        let task = poll_fn(move |cx| {
            let outcome = call.as_mut().poll(cx);
            READER.with(|slot| {
                if let Some(reader) = slot.get() {
                    reader.keep_reading(cx);
                }
            });
            outcome
        });
        tokio::spawn(READER.scope(OnceCell::new(), task));
    }
}
