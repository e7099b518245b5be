//! Waiting for what must happen.

use std::time::Duration;

use tokio::time::{sleep, timeout};

const WAIT_LIMIT: Duration = Duration::from_secs(60);

/// Waits for `future`, which is described as `what`.
pub async fn soon<T>(what: &str, future: impl Future<Output = T>) -> T {
    timeout(WAIT_LIMIT, future).await.unwrap_or_else(|_| panic!("gave up waiting for {what}"))
}

/// Asks until the answer is `Some`.
pub async fn find<T>(what: &str, mut ask: impl AsyncFnMut() -> Option<T>) -> T {
    let asking = async {
        loop {
            match ask().await {
                Some(answer) => return answer,
                None => sleep(Duration::from_millis(20)).await,
            }
        }
    };
    soon(what, asking).await
}

/// Asks until the answer is true.
pub async fn until(what: &str, mut ask: impl AsyncFnMut() -> bool) {
    find(what, async || ask().await.then_some(())).await;
}
