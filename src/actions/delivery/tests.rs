use std::{
    path::Path,
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::*;
use crate::{
    actions::{
        notice::{ClientNotice, Notice, Subject},
        receivers::{Failure, FailureKind, request_body},
    },
    config::{Action, Config, Overrides},
    monitor::{ClientId, Labels, Moment, Now, Time},
    store::Edits,
};

const SECOND: Duration = Duration::from_secs(1);
const WEBHOOK: &str = "webhook.url = 'http://host/'";

/// One action's deliveries, to a receiver that answers at once.
struct Bench {
    delivery: Delivery,
    elapsed: Duration,
    firing: Vec<Notice>,
    /// Each attempt's time and body.
    attempts: Vec<(Duration, String)>,
}

impl Firing for Vec<Notice> {
    fn subjects(&self) -> Vec<Subject> {
        self.iter().map(Notice::subject).collect()
    }

    fn notices(&self, subject: &Subject) -> Vec<Notice> {
        self.iter().filter(|notice| notice.subject() == *subject).cloned().collect()
    }

    fn is_current(&self, _: &Subject) -> bool {
        true
    }

    fn is_repeated_here(&self, _: &Subject) -> bool {
        true
    }
}

/// A client's death and its recovery, with a kilobyte of labels.
fn outage_of(client: &str) -> [Notice; 2] {
    let labels =
        Labels::new((0..8).map(|n| (format!("key-{n}"), "v".repeat(120))).collect()).unwrap();
    Notice::samples("dead", &labels, SystemTime::UNIX_EPOCH + 1000 * SECOND).map(
        |mut notice: ClientNotice| {
            for transition in notice.ends.iter_mut().chain([&mut notice.transition]) {
                transition.client = ClientId::new(client).unwrap();
            }
            Notice::Transition(notice)
        },
    )
}

fn action(target: &str) -> Arc<Action> {
    let text = format!("[[action]]\nlevels = ['dead']\n{target}");
    let mut config = Config::parse(text.as_bytes(), Path::new(""), &Overrides::default()).unwrap();
    Arc::new(config.actions.remove(0))
}

impl Bench {
    fn new(target: &str) -> Self {
        let delivery = Delivery::new(action(target));
        Self { delivery, elapsed: Duration::ZERO, firing: Vec::new(), attempts: Vec::new() }
    }

    fn time(&self) -> Time {
        let real = Moment::START + self.elapsed;
        Time {
            now: Now { counted: real, real },
            wall: SystemTime::UNIX_EPOCH + 1000 * SECOND + self.elapsed,
        }
    }

    fn push(&mut self, notice: Notice) {
        self.delivery.push(notice, self.time().wall, &mut Edits::default());
    }

    fn push_deaths(&mut self, count: usize) {
        for n in 0..count {
            let [death, _] = outage_of(&format!("client-{n}."));
            self.push(death);
        }
    }

    /// Runs for `time`, being called only when it has asked to be.
    fn run(&mut self, time: Duration, answer: impl Fn(&str) -> Option<FailureKind>) {
        let end = self.elapsed + time;
        let edits = &mut Edits::default();
        while self.delivery.poll_timeout() <= Moment::START + end {
            self.elapsed = self.elapsed.max(self.delivery.poll_timeout().since(Moment::START));
            let Some(attempt) = self.delivery.poll_attempt(self.time(), &self.firing, edits) else {
                continue;
            };
            let body = request_body(&attempt.action, &attempt.notices, self.time().wall);
            let outcome = answer(&body).map_or(Ok(()), |kind| Err(Failure::of_kind(kind, "no")));
            self.attempts.push((self.elapsed, body));
            self.delivery.handle_outcome(&attempt, outcome, self.time(), edits);
        }
        self.elapsed = end;
    }
}

#[test]
fn a_webhooks_body_is_under_20_kb() {
    let mut bench = Bench::new(WEBHOOK);
    bench.push_deaths(100);
    bench.run(SECOND, |_| None);
    let largest = bench.attempts.iter().map(|(_, body)| body.len()).max().unwrap();
    assert!((18_000..20_000).contains(&largest), "{largest}");
    assert_eq!(bench.delivery.counts().delivered, 100);
}

#[test]
fn a_batch_that_is_too_large_is_split_at_once_and_is_no_failure() {
    let mut bench = Bench::new(WEBHOOK);
    bench.push_deaths(100);
    bench.run(Duration::ZERO, |body| (body.len() > 3000).then_some(FailureKind::TooLarge));
    assert_eq!((bench.delivery.counts().delivered, bench.delivery.counts().failures), (100, 0));
}

#[test]
fn one_clients_notices_that_are_too_large_together_go_alone_at_once() {
    let mut bench = Bench::new(WEBHOOK);
    for notice in outage_of("a") {
        bench.push(notice);
    }
    bench.run(Duration::ZERO, |body| (body.len() > 2000).then_some(FailureKind::TooLarge));
    assert_eq!(bench.delivery.counts().delivered, 2);
}

#[test]
fn a_notice_that_is_never_taken_holds_up_only_its_own_client() {
    for kind in [FailureKind::TooLarge, FailureKind::Unknown] {
        let mut bench = Bench::new(WEBHOOK);
        bench.push_deaths(50);
        let [_, recovery] = outage_of("client-7.");
        bench.push(recovery);
        bench.run(Duration::ZERO, |body| {
            body.contains(r#""client-7.","from_level":"healthy"#).then_some(kind)
        });
        assert_eq!(bench.delivery.waiting(), 2, "{kind:?}");
    }
}

#[test]
fn many_notices_that_are_never_taken_hold_up_no_others_either() {
    let mut bench = Bench::new(WEBHOOK);
    bench.push_deaths(100);
    let is_refused = |body: &str| {
        ["0.", "3.", "4."].iter().any(|end| body.contains(&format!(r#"{end}","from"#)))
    };
    bench.run(SECOND, |body| is_refused(body).then_some(FailureKind::Unknown));
    assert_eq!(bench.delivery.counts().delivered, 70);
}

#[test]
fn a_sound_notice_behind_many_that_are_refused_is_neither_given_up_nor_kept_for_long() {
    let mut bench = Bench::new(&format!("give_up_after = '1s'\n{WEBHOOK}"));
    bench.push_deaths(30);
    let [death, _] = outage_of("sound");
    bench.push(death);
    bench.run(30 * SECOND, |body| body.contains("client-").then_some(FailureKind::Unknown));
    assert_eq!(bench.delivery.counts().delivered, 1);
}

#[test]
fn new_settings_for_the_same_receiver_let_an_attempt_finish() {
    let mut bench = Bench::new(WEBHOOK);
    let edits = &mut Edits::default();
    bench.push_deaths(1);
    let attempt = bench.delivery.poll_attempt(bench.time(), &bench.firing, edits).unwrap();
    bench.delivery.configure(action(&format!("timeout = '1s'\n{WEBHOOK}")), edits);
    assert!(bench.delivery.poll_attempt(bench.time(), &bench.firing, edits).is_none());
    bench.delivery.handle_outcome(&attempt, Ok(()), bench.time(), edits);
    assert_eq!(bench.delivery.waiting(), 0);
}

#[test]
fn a_receiver_that_is_down_is_asked_seldom_and_gets_all_when_it_is_back() {
    let mut bench = Bench::new(WEBHOOK);
    bench.push_deaths(100);
    bench.run(3600 * SECOND, |_| Some(FailureKind::Unknown));
    let in_last_ten_minutes =
        bench.attempts.iter().filter(|(time, ..)| *time > 3000 * SECOND).count();
    assert!((20..=41).contains(&in_last_ten_minutes), "{in_last_ten_minutes}");
    bench.run(30 * SECOND, |_| None);
    assert_eq!(bench.delivery.counts().delivered, 100);
}

#[test]
fn gone_pauses_the_action_until_a_reload_and_nothing_is_given_up() {
    let mut bench = Bench::new(&format!("give_up_after = '1s'\n{WEBHOOK}"));
    bench.push_deaths(2);
    bench.run(3600 * SECOND, |_| Some(FailureKind::Gone));
    assert_eq!(
        (bench.attempts.len(), bench.delivery.waiting(), bench.delivery.is_paused()),
        (1, 2, true)
    );

    bench.delivery.configure(action("webhook.url = 'http://other/'"), &mut Edits::default());
    bench.run(Duration::ZERO, |_| None);
    assert_eq!(bench.delivery.counts().delivered, 2);
}

#[test]
fn alertmanager_hears_of_a_recovery_for_five_minutes_unless_the_client_is_down_again() {
    for (is_down_again, repeats) in [(false, 10), (true, 0)] {
        let mut bench = Bench::new("alertmanager.urls = ['http://host']");
        let [death, recovery] = outage_of("a");
        bench.push(recovery);
        bench.firing.extend(is_down_again.then_some(death));
        bench.run(600 * SECOND, |_| None);

        let resolves = |(time, body): &&(Duration, String)| {
            let alerts: Vec<serde_json::Value> = serde_json::from_str(body).unwrap();
            let end = |alert: &serde_json::Value| {
                humantime::parse_rfc3339(alert["endsAt"].as_str().unwrap()).unwrap()
            };
            alerts.iter().any(|alert| end(alert) < SystemTime::UNIX_EPOCH + 1000 * SECOND + *time)
        };
        assert_eq!(bench.attempts.iter().filter(resolves).count(), 1 + repeats);
    }
}
