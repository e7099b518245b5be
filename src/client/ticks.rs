//! When beats are due, and whether the application is fit to send them.

use std::{sync::Arc, time::Duration};

use futures_util::{Stream, stream};
use tokio::time::{Instant, sleep_until};

/// The application's own test of whether it is fit to beat.
pub(super) type HealthCheck = Arc<dyn Fn() -> bool + Send + Sync>;

/// The sequence number of each beat that is due and passes `check`, starting at once.
///
/// The number counts intervals since the start. Ticks missed in a pause are skipped, not sent in a
/// burst, and show at the monitor as loss.
pub(super) fn ticks(interval: Duration, check: Option<HealthCheck>) -> impl Stream<Item = u64> {
    stream::unfold((Instant::now(), 1), move |(mut due, mut sequence)| {
        let check = check.clone();
        async move {
            loop {
                sleep_until(due).await;
                let fit = passes(check.clone()).await;
                let missed = u32::try_from(due.elapsed().as_nanos() / interval.as_nanos());
                let step = missed.unwrap_or(u32::MAX).saturating_add(1);
                due += interval * step;
                sequence += u64::from(step);
                if fit {
                    return Some((sequence - 1, (due, sequence)));
                }
            }
        }
    })
}

/// A check may block, so it gets a thread. One that panics has failed.
async fn passes(check: Option<HealthCheck>) -> bool {
    match check {
        Some(check) => tokio::task::spawn_blocking(move || check()).await.unwrap_or(false),
        None => true,
    }
}

#[cfg(test)]
mod tests {
    use std::{
        pin::pin,
        sync::atomic::{AtomicU32, Ordering},
    };

    use futures_util::StreamExt;

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[tokio::test(start_paused = true)]
    async fn missed_ticks_are_skipped_and_show_in_the_numbering() {
        let start = Instant::now();
        let mut ticks = pin!(ticks(SECOND, None));
        assert_eq!(ticks.next().await, Some(1));
        tokio::time::advance(SECOND * 11 / 2).await;
        assert_eq!([ticks.next().await, ticks.next().await], [Some(6), Some(7)]);
        assert_eq!(start.elapsed(), 6 * SECOND);
    }

    #[tokio::test(start_paused = true)]
    async fn a_check_that_fails_or_panics_holds_its_beat_back() {
        let calls = AtomicU32::new(0);
        let check = move || match calls.fetch_add(1, Ordering::Relaxed) {
            1 => false,
            2 => panic!("the application's check"),
            _ => true,
        };
        let sent: Vec<u64> = ticks(SECOND, Some(Arc::new(check))).take(3).collect().await;
        assert_eq!(sent, [1, 4, 5]);
    }
}
