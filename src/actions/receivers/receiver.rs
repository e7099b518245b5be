//! One attempt to tell an action's receiver something, by whichever protocol it speaks.

use std::{sync::Arc, time::SystemTime};

use tokio::time::timeout;

use super::{alertmanager, command, failure::Failure, http_post::HttpClient, webhook};
use crate::{
    actions::notice::Notice,
    config::{Action, Target},
};

#[derive(Debug)]
pub(crate) struct Receiver {
    action: Arc<Action>,
    http: HttpClient,
}

impl Receiver {
    pub(crate) fn new(action: Arc<Action>) -> Self {
        Self { action, http: HttpClient::default() }
    }

    pub(crate) fn action(&self) -> &Arc<Action> {
        &self.action
    }

    pub(crate) async fn send(&self, notices: &[Notice]) -> Result<(), Failure> {
        self.in_time(self.send_now(notices)).await
    }

    /// Pages for a made-up client at the action's last level, and says in words what it has sent.
    pub(crate) async fn send_sample(&self) -> Result<&'static str, Failure> {
        let level = self.action.levels.last().map_or("", |level| level.as_str());
        let now = SystemTime::now();
        let [down, up] = Notice::samples(level, &self.action.selector, now);
        if let Target::Alertmanager { url, token } = &self.action.target {
            let message = alertmanager::sample(&down.transition, token.as_ref(), now);
            self.in_time(self.http.post(url, message)).await?;
            return Ok(
                "delivered a sample for the client phiwatch-test, which resolves by itself in 7 minutes",
            );
        }
        self.send(&[Notice::Transition(down)]).await?;
        self.send(&[Notice::Transition(up)]).await?;
        Ok("delivered a sample for the client phiwatch-test, and its recovery")
    }

    async fn in_time(
        &self,
        attempt: impl Future<Output = Result<(), Failure>>,
    ) -> Result<(), Failure> {
        let limit = self.action.timeout;
        let outcome = timeout(limit, attempt).await;
        outcome
            .unwrap_or_else(|_| Err(Failure::new(format!("it took over the timeout of {limit:?}"))))
    }

    async fn send_now(&self, notices: &[Notice]) -> Result<(), Failure> {
        match &self.action.target {
            Target::Webhook { url, key } => {
                self.http.post(url, webhook::message(notices, key.as_ref())).await
            }
            Target::Alertmanager { url, token } => {
                let message = alertmanager::message(notices, token.as_ref(), SystemTime::now());
                self.http.post(url, message).await
            }
            Target::Command { run, folder, .. } => {
                for notice in notices {
                    command::run(run, folder, notice).await?;
                }
                Ok(())
            }
        }
    }
}

/// What the receiver of `action` would read, if `notices` were sent `now`.
#[cfg(test)]
pub(crate) fn request_body(action: &Action, notices: &[Notice], now: SystemTime) -> String {
    match action.target {
        Target::Webhook { .. } => webhook::message(notices, None).body,
        Target::Alertmanager { .. } => alertmanager::message(notices, None, now).body,
        Target::Command { .. } => notices.iter().map(|one| one.to_json().to_string()).collect(),
    }
}
