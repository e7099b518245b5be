//! One attempt to tell an action's receiver something, by whichever protocol it speaks.

use std::{sync::Arc, time::Duration};

use tokio::{sync::Semaphore, time::timeout};

use super::{alertmanager, command, failure::Failure, http_post::HttpClient, webhook};
use crate::{
    actions::notice::Notice,
    config::{Action, Target},
};

#[derive(Debug)]
pub(crate) struct Receiver {
    action: Arc<Action>,
    http: HttpClient,
    /// Caps the commands that run at once.
    turns: Semaphore,
}

impl Receiver {
    /// How often what is still firing is sent again, to a receiver that [needs it](Self::needs_repeats).
    pub(crate) const REPEAT_PERIOD: Duration = Duration::from_secs(30);

    pub(crate) fn new(action: Arc<Action>) -> Self {
        let turns = match action.target {
            Target::Command { concurrency, .. } => concurrency,
            _ => 1,
        };
        Self { action, http: HttpClient::default(), turns: Semaphore::new(turns) }
    }

    /// Alertmanager takes an alert that is not repeated to be over.
    pub(crate) fn needs_repeats(&self) -> bool {
        matches!(self.action.target, Target::Alertmanager { .. })
    }

    pub(crate) async fn send(&self, notices: &[Notice]) -> Result<(), Failure> {
        let _turn = self.turns.acquire().await;
        let limit = self.action.timeout;
        let outcome = timeout(limit, self.send_now(notices)).await;
        outcome
            .unwrap_or_else(|_| Err(Failure::new(format!("it took over the timeout of {limit:?}"))))
    }

    async fn send_now(&self, notices: &[Notice]) -> Result<(), Failure> {
        match &self.action.target {
            Target::Webhook { url, key } => {
                self.http.post(url, webhook::message(notices, key.as_ref())).await
            }
            Target::Alertmanager { url, token } => {
                self.http.post(url, alertmanager::message(notices, token.as_ref())).await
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
