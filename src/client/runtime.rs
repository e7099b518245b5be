//! The one thread on which all of a process's heartbeats run.

use std::{
    future::pending,
    io,
    sync::{Mutex, mpsc},
    thread,
};

use tokio::runtime::{Builder, Handle};

use super::lock::lock;

/// The SDK's runtime, started at the first call.
pub(super) fn handle() -> io::Result<Handle> {
    static HANDLE: Mutex<Option<Handle>> = Mutex::new(None);
    let mut handle = lock(&HANDLE);
    match &*handle {
        Some(handle) => Ok(handle.clone()),
        None => Ok(handle.insert(start()?).clone()),
    }
}

/// The runtime is built on its own thread, since dropping one inside the host's would panic.
fn start() -> io::Result<Handle> {
    let (started, outcome) = mpsc::channel();
    thread::Builder::new().name("phiwatch".to_owned()).spawn(move || {
        match Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => {
                let _ = started.send(Ok(runtime.handle().clone()));
                runtime.block_on(pending())
            }
            Err(error) => {
                let _ = started.send(Err(error));
            }
        }
    })?;
    outcome.recv().map_err(io::Error::other)?
}
