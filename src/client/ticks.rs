//! When beats are due, and whether the application is fit to send them.

use std::{pin::pin, sync::Arc, time::Duration};

use tokio::time::{Instant, sleep_until, timeout_at};

use super::message::{Kind, Message};
use crate::detector::lateness_unit;

/// A check that runs longer than usual by less than this is not worth a report.
const MIN_PATIENCE: Duration = Duration::from_millis(500);

/// The application's own test of whether it is fit to beat. An error says why not.
pub(super) type HealthCheck = Arc<dyn Fn() -> Result<(), String> + Send + Sync>;

/// Has a message sent for each beat that is due, starting at once: the beat, or why `check` holds it
/// back. So no more than an interval and the [`patience`] pass without one.
///
/// The sequence number counts intervals since the start. Ticks missed in a pause are skipped, not sent
/// in a burst, and show at the monitor as loss.
pub(super) async fn tick(
    interval: Duration,
    check: Option<HealthCheck>,
    mut send: impl FnMut(Message),
) {
    let mut timer = Timer { interval, due: Instant::now(), sequence: 1 };
    // The first attempt is soon heard of, however long the interval.
    let mut report_at = timer.due;
    loop {
        sleep_until(timer.due).await;
        let began = Instant::now();
        let mut outcome = pin!(run(check.clone()));
        report_at = report_at.max(began + MIN_PATIENCE);
        let kind = loop {
            if let Ok(outcome) = timeout_at(report_at, &mut outcome).await {
                break outcome.map_or_else(Kind::FailedCheck, |()| Kind::Beat);
            }
            send(Message { sequence: timer.catch_up(), kind: Kind::SlowCheck(began.elapsed()) });
            report_at = Instant::now() + interval.max(MIN_PATIENCE);
        };
        send(Message { sequence: timer.catch_up(), kind });
        report_at = Instant::now() + interval + patience(interval);
        timer.advance(1);
    }
}

/// How late a beat may be before the monitor is told why. That is well before any level.
pub(super) fn patience(interval: Duration) -> Duration {
    (lateness_unit(interval) / 2).max(MIN_PATIENCE)
}

struct Timer {
    interval: Duration,
    /// When the beat with this sequence number is due.
    due: Instant,
    sequence: u64,
}

impl Timer {
    /// Moves to the last beat that has fallen due, and gives its number.
    fn catch_up(&mut self) -> u64 {
        let missed = self.due.elapsed().as_nanos() / self.interval.as_nanos();
        self.advance(missed.try_into().unwrap_or(u32::MAX));
        self.sequence
    }

    fn advance(&mut self, beats: u32) {
        self.due += self.interval * beats;
        self.sequence += u64::from(beats);
    }
}

/// A check may block, so it gets a thread.
async fn run(check: Option<HealthCheck>) -> Result<(), String> {
    let Some(check) = check else { return Ok(()) };
    let outcome = tokio::task::spawn_blocking(move || check()).await;
    outcome.unwrap_or_else(|_| Err("the check panicked".to_owned()))
}

#[cfg(test)]
mod tests {
    use std::sync::{
        Mutex,
        atomic::{AtomicU32, Ordering},
        mpsc,
    };

    use tokio::{sync::mpsc::UnboundedReceiver, time::advance};

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn start(interval: Duration, check: Option<HealthCheck>) -> UnboundedReceiver<(u64, Kind)> {
        let (sender, sent) = tokio::sync::mpsc::unbounded_channel();
        tokio::spawn(tick(interval, check, move |one| _ = sender.send((one.sequence, one.kind))));
        sent
    }

    #[tokio::test(start_paused = true)]
    async fn missed_ticks_are_skipped_and_show_in_the_numbering() {
        let began = Instant::now();
        let mut sent = start(SECOND, None);
        assert_eq!(sent.recv().await, Some((1, Kind::Beat)));
        advance(SECOND * 11 / 2).await;
        assert_eq!(sent.recv().await, Some((6, Kind::Beat)));
        assert_eq!(sent.recv().await, Some((7, Kind::Beat)));
        assert_eq!(began.elapsed(), 6 * SECOND);
    }

    #[tokio::test(start_paused = true)]
    async fn a_check_that_fails_or_panics_is_reported_in_place_of_its_beat() {
        let calls = AtomicU32::new(0);
        let check = move || match calls.fetch_add(1, Ordering::Relaxed) {
            1 => Err("no database".to_owned()),
            2 => panic!("the application's check"),
            _ => Ok(()),
        };
        let mut sent = start(SECOND, Some(Arc::new(check)));
        let failed = |reason: &str| Kind::FailedCheck(reason.to_owned());
        let kinds = [Kind::Beat, failed("no database"), failed("the check panicked"), Kind::Beat];
        for expected in (1..).zip(kinds) {
            assert_eq!(sent.recv().await, Some(expected));
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_check_that_hangs_is_reported_once_an_interval() {
        let (release, gate) = mpsc::channel::<()>();
        let gate = Mutex::new(gate);
        let check = move || gate.lock().unwrap().recv().map_err(|error| error.to_string());
        let mut sent = start(10 * SECOND, Some(Arc::new(check)));
        release.send(()).unwrap();
        assert_eq!(sent.recv().await, Some((1, Kind::Beat)));

        // The paused clock does not move by itself while a check runs.
        advance(10 * SECOND).await;
        tokio::task::yield_now().await;
        advance(SECOND / 2).await;
        assert_eq!(sent.recv().await, Some((2, Kind::SlowCheck(SECOND / 2))));
        advance(10 * SECOND).await;
        assert_eq!(sent.recv().await, Some((3, Kind::SlowCheck(SECOND * 21 / 2))));
        release.send(()).unwrap();
        assert_eq!(sent.recv().await, Some((3, Kind::Beat)));
    }
}
