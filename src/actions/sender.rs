//! The task that makes the attempts which `delivery` asks for.

use std::{collections::BTreeMap, sync::Arc};

use tokio::{task::JoinSet, time::timeout};

use super::{Actions, Receiver, delivery::Attempt};
use crate::{config::Action, task::blocking};

/// An action's receiver, and the attempts on it that are running. Dropping it stops them.
struct Connection {
    receiver: Arc<Receiver>,
    attempts: JoinSet<()>,
}

/// Works until it is dropped, which also kills the commands that are running.
pub(crate) async fn send_notices(actions: Arc<Actions>) {
    let mut connections: BTreeMap<String, Connection> = BTreeMap::new();
    loop {
        // With a large fleet down, this is long work or a long wait for the lock.
        let polled = actions.clone();
        let (attempts, settings, next) =
            blocking(move || (polled.poll_attempts(), polled.settings(), polled.poll_timeout()))
                .await;
        let is_current = |action: &Action| settings.iter().any(|now| now.has_receiver_of(action));
        connections.retain(|_, connection| is_current(connection.receiver.action()));
        for attempt in attempts.into_iter().filter(|attempt| is_current(&attempt.action)) {
            let connection = connections.entry(attempt.action.name.clone());
            let connection = connection.or_insert_with(|| Connection::new(&attempt));
            if !Arc::ptr_eq(connection.receiver.action(), &attempt.action) {
                connection.receiver = Arc::new(Receiver::new(attempt.action.clone()));
            }
            while connection.attempts.try_join_next().is_some() {}
            connection.attempts.spawn(make(attempt, connection.receiver.clone(), actions.clone()));
        }
        let wait = next.since(actions.clients.time().now.real);
        let _ = timeout(wait, actions.wake_sender.notified()).await;
    }
}

impl Connection {
    fn new(attempt: &Attempt) -> Self {
        Self { receiver: Arc::new(Receiver::new(attempt.action.clone())), attempts: JoinSet::new() }
    }
}

async fn make(attempt: Attempt, receiver: Arc<Receiver>, actions: Arc<Actions>) {
    // A receiver must hear nothing that a crash could make the monitor forget it had said.
    actions.store.flush().await;
    let outcome = receiver.send(&attempt.notices).await;
    blocking(move || actions.handle_outcome(&attempt, outcome)).await;
}
