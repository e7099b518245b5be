//! Many SDK clients, each on its own connection.

use std::time::Duration;

use nix::sys::resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit};
use phiwatch::client::Heartbeat;
use tokio::sync::{Mutex, MutexGuard};

use super::wait::until;

/// Makes the tests that load the machine take turns.
pub async fn heavy() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::const_new(());
    TURN.lock().await
}

/// `client-0` and up, beating once a second.
pub struct Crowd(Vec<Heartbeat>);

impl Crowd {
    pub async fn gather(size: usize, url: &str) -> Self {
        let (_, hard) = getrlimit(RLIMIT_NOFILE).unwrap();
        setrlimit(RLIMIT_NOFILE, hard.min(10_000), hard).unwrap();
        let mut crowd = Self(Vec::new());
        for n in 0..size {
            crowd.0.push(Heartbeat::builder(format!("client-{n}")).server(url).start().unwrap());
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        crowd.is_heard().await;
        crowd
    }

    /// Waits until every client has a monitor that answers.
    pub async fn is_heard(&self) {
        let all = async || self.0.iter().all(|client| client.status().connected);
        until("the crowd to be heard", all).await;
    }

    /// Stops a client without a goodbye, and gives its id.
    pub fn kill_one(&mut self) -> String {
        self.0.pop();
        format!("client-{}", self.0.len())
    }
}
