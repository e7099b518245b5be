//! Delivery to webhooks and commands.

use std::fs;

use serde_json::Value;

use crate::harness::{
    INSTANT, Monitor, Process, QUICK, Receiver, assert_has, beat, find, goodbye, labelled, until,
};

fn command(script: &str, more: &str) -> String {
    format!("[[action]]\nlevels = ['dead']\ncommand.run = ['sh', '-c', {script:?}]\n{more}\n")
}

async fn lines_of(monitor: &Monitor, file: &str, count: usize) -> Vec<String> {
    let read = async || {
        let text = fs::read_to_string(monitor.path(file)).unwrap_or_default();
        (text.matches('\n').count() >= count).then(|| text.lines().map(String::from).collect())
    };
    find(file, read).await
}

#[tokio::test]
async fn a_webhook_hears_of_its_level_and_of_the_recovery_while_another_hangs() {
    let (hung, hook) = (Receiver::start(Receiver::HANG).await, Receiver::start(200).await);
    let actions = hung.action("warning") + "timeout = '1h'\n" + &hook.action("critical");
    let monitor = Monitor::start(&format!("{QUICK}{actions}labels.zone = 'eu'")).await;
    let start = |id, zone| monitor.beater(id, &["--label", zone]);
    let beaters = [start("a", "zone=eu"), start("b", "zone=us")];
    for id in ["a", "b"] {
        monitor.sees_level(id, "healthy").await;
    }
    drop(beaters);
    for id in ["a", "b"] {
        monitor.sees_level(id, "dead").await;
    }
    let _again = start("a", "zone=eu");

    assert_eq!(hook.hears(2).await, ["a critical", "a healthy"]);
    let [down, up] = &hook.accepted("transitions")[..] else { panic!() };
    assert!(down["phi"].as_f64() >= Some(8.0) && down["labels"]["zone"] == "eu", "{down}");
    assert_eq!((&down["status"], &up["status"]), (&"firing".into(), &"resolved".into()));
    assert!(monitor.history().await.iter().any(|transition| down["id"] == transition.id));
}

#[tokio::test]
async fn the_outbox_outlives_a_crash_and_a_receiver_that_is_down() {
    let hook = Receiver::start(302).await;
    let mut monitor = Monitor::start(&(INSTANT.to_owned() + &hook.action("dead"))).await;
    monitor.relay([beat("a")]).await;
    until("a retry", async || hook.attempts().len() >= 2).await;
    monitor.relay([goodbye("a"), beat("b")]).await;
    monitor.sees_level("b", "dead").await;
    assert!(!monitor.process().stderr().contains("hunter2"), "a URL's path was logged");

    monitor.kill();
    hook.answer_with(200);
    monitor.restart().await;
    assert_eq!(hook.hears(3).await, ["a dead", "a departed", "b dead"]);
    let attempts = hook.attempts();
    assert_eq!(attempts[0].headers["webhook-id"], attempts[1].headers["webhook-id"]);
    assert_eq!(attempts[0].body["transitions"][0], hook.accepted("transitions")[0]);
}

#[tokio::test]
async fn what_cannot_be_delivered_in_time_is_given_up_loudly() {
    let hook = Receiver::start(500).await;
    let mut monitor =
        Monitor::start(&format!("{INSTANT}{}give_up_after = '1s'", hook.action("dead"))).await;
    monitor.relay([beat("a")]).await;
    monitor.counts(r#"phiwatch_action_given_up_total{action="webhook-1"}"#, 1.0).await;
    monitor.process().says("a notice was given up").await;
}

#[tokio::test]
async fn a_command_gets_the_event_as_data_and_never_as_code() {
    let script = r#"printf '%s|%s\n' "$PHIWATCH_CLIENT_ID" "$PHIWATCH_LABEL_A_B" >out; cat >>out"#;
    let monitor = Monitor::start(&(INSTANT.to_owned() + &command(script, ""))).await;
    monitor.relay([labelled("$(touch owned);\0", "a.b", "`id`")]).await;

    let lines = lines_of(&monitor, "out", 2).await;
    assert_eq!(lines[0], "$(touch owned);\u{fffd}|`id`");
    assert_eq!(serde_json::from_str::<Value>(&lines[1]).unwrap()["client_id"], "$(touch owned);\0");
    assert!(!monitor.path("owned").exists());
}

#[tokio::test]
async fn commands_are_capped_and_one_that_hangs_holds_up_only_its_client() {
    let script = r#"[ "$PHIWATCH_CLIENT_ID" != stuck ] || sleep 50
        mkdir lock || touch overlap; sleep 0.05; rmdir lock; echo "$PHIWATCH_CLIENT_ID" >>out"#;
    let action = command(script, "command.concurrency = 1\ntimeout = '3s'");
    let mut monitor = Monitor::start(&(INSTANT.to_owned() + &action)).await;
    monitor.relay([beat("stuck")]).await;
    monitor.sees_level("stuck", "dead").await;
    monitor.relay((0..5).map(|n| beat(&n.to_string()))).await;

    lines_of(&monitor, "out", 5).await;
    monitor.process().says("over the timeout").await;
    assert!(!monitor.path("overlap").exists());
    // A clean stop kills the attempt that is under way.
    monitor.process().signal(nix::sys::signal::Signal::SIGTERM);
    assert_eq!(monitor.process().exit_code().await, Some(0));
}

#[tokio::test]
async fn test_action_sends_a_sample_and_says_what_failed() {
    let hook = Receiver::start(200).await;
    let monitor = Monitor::new(&(hook.action("dead") + &command("echo no key >&2; exit 3", "")));
    let test = |name| monitor.command(&["test-action", "--config=phiwatch.toml", name]);
    Process::succeeds(&mut test("webhook-1")).await;
    assert_eq!(hook.hears(2).await, ["phiwatch-test dead", "phiwatch-test healthy"]);

    assert_has(&Process::spawn(&mut test("command-2")).says("command-2: failed").await, "3 no key");
    assert_has(&Process::fails(&mut test("pager")).await, "use one of webhook-1, command-2");
}
