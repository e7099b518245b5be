//! The subcommands that people read.

use serde_json::Value;

use crate::harness::{
    INSTANT, Monitor, NEVER, Process, assert_has, beat, free_address, labelled, phiwatch,
};

#[tokio::test]
async fn status_puts_the_most_suspect_first_and_keeps_ids_as_text() {
    let policy = "[[policy]]\nname = 'p'\nlabels = { fate = 'doomed' }\n";
    let config = format!("{NEVER}{policy}{}", INSTANT.replace("[[level", "[[policy.level"));
    let monitor = Monitor::start(&config).await;
    monitor.relay([beat("a\x1b[2J"), labelled("支払い", "fate", "doomed")]).await;
    monitor.sees_level("支払い", "dead").await;

    let table = Process::succeeds(&mut monitor.command(&["status"])).await;
    let first_words: Vec<_> = table.lines().filter_map(|line| line.split(' ').next()).collect();
    assert_eq!(first_words, ["CLIENT", "支払い", r"a\u{1b}[2J"]);

    let detail = Process::succeeds(&mut monitor.command(&["status", "支払い", "--json"])).await;
    let detail: Value = serde_json::from_str(&detail).unwrap();
    assert_eq!((&detail["level"], &detail["policy"]), (&"dead".into(), &"p".into()));
    assert_has(&Process::fails(&mut monitor.command(&["status", "b"])).await, "no client \"b\"");
}

#[tokio::test]
async fn watch_prints_each_change_and_outlives_the_monitor() {
    let mut monitor = Monitor::start(INSTANT).await;
    let watch = Process::spawn(&mut monitor.command(&["watch"]));
    watch.says("No clients yet").await;
    monitor.relay([beat("a")]).await;
    watch.says("a  healthy -> dead").await;

    monitor.restart().await;
    watch.says("watch resumed").await;
    monitor.relay([beat("b")]).await;
    watch.says("b  joined").await;
}

#[tokio::test]
async fn logs_are_json_on_request() {
    let mut monitor = Monitor::new(INSTANT);
    monitor.flags.extend(["--log-format".into(), "json".into()]);
    monitor.restart().await;
    monitor.relay([beat("a\n\"b")]).await;
    let line: Value = serde_json::from_str(&monitor.process().says("level changed").await).unwrap();
    assert_eq!((&line["client"], &line["to"]), (&"a\n\"b".into(), &"dead".into()));
}

#[tokio::test]
async fn a_taken_port_and_an_absent_monitor_are_one_clear_line() {
    let monitor = Monitor::start("").await;
    let mut second = Monitor::new("");
    second.grpc = monitor.grpc;
    assert_has(&Process::fails(&mut second.serve()).await, "choose another --grpc-listen");

    let absent = free_address().to_string();
    assert_has(&Process::fails(&mut phiwatch(&["probe", "--http", &absent])).await, "no monitor");
    for subcommand in ["status", "watch"] {
        let error = Process::fails(&mut phiwatch(&[subcommand, "--server", &absent])).await;
        assert_has(&error, &format!("cannot reach a monitor at http://{absent}"));
    }
}

#[tokio::test]
async fn check_config_passes_the_example_and_points_at_a_mistake() {
    let example = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/phiwatch.toml");
    assert_has(&Process::succeeds(&mut phiwatch(&["check-config", example])).await, "is valid");

    let monitor = Monitor::new("[detector]\nwindwo = 5");
    let error = Process::fails(&mut monitor.command(&["check-config", "phiwatch.toml"])).await;
    assert_has(&error, "phiwatch.toml:2: windwo");
    assert_eq!(Process::fails(&mut monitor.serve()).await, error);
}

#[tokio::test]
async fn the_demo_runs_until_two_clients_are_dead() {
    let mut demo = phiwatch(&["demo", "--grpc-listen", "127.0.0.1:0"]);
    let output = Process::succeeds(demo.args(["--http-listen", "127.0.0.1:0"])).await;
    assert_has(&output, "grpcurl -plaintext");
    let last_frame = output.rsplit("CLIENT").next().unwrap();
    let dead = last_frame.lines().filter(|line| line.split_whitespace().nth(1) == Some("dead"));
    let dead: Vec<_> = dead.filter_map(|line| line.split(' ').next()).collect();
    assert_eq!(dead, ["billing", "search"]);
    assert_has(last_frame, "the program exited with code 3");
    assert_has(last_frame, "the check is still running");
}

#[tokio::test]
async fn completions_know_the_subcommands() {
    assert_has(&Process::succeeds(&mut phiwatch(&["completions", "bash"])).await, "check-config");
}
