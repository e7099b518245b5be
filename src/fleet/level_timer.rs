//! The task that makes levels fire at their deadlines.

use std::{sync::Arc, time::Duration};

use tokio::time::sleep;

use super::Fleet;

/// The least time between two rounds. In a large fleet some timer is always due, and each wake-up
/// costs as much as many timers do.
const MIN_SLEEP: Duration = Duration::from_millis(3);

pub(crate) async fn fire_timers(fleet: Arc<Fleet>) {
    loop {
        fleet.handle_timeouts().await;
        sleep(MIN_SLEEP).await;
        fleet.wait_for_timeout().await;
    }
}
