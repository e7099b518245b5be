//! A program behaves under `phiwatch beat` as it would by itself.

use std::{
    fs,
    os::unix::{
        fs::PermissionsExt,
        process::{CommandExt, ExitStatusExt},
    },
    process::Command,
};

use nix::sys::signal::Signal::{self, SIGALRM, SIGCONT, SIGHUP, SIGINT, SIGKILL, SIGTERM, SIGTSTP};

use crate::harness::{Monitor, NEVER, Process, QUICK, assert_has, until};

/// Ends by itself after a minute.
const LOOP: &str = "echo ready; for i in $(seq 600); do sleep 0.1; done";

/// Runs a command with no signal ignored, however the tests were started.
const UNIGNORE: [&str; 2] = ["env", "--default-signal"];

/// The wrapper for the client `a`, started through the command `before`.
fn wrap(monitor: &Monitor, before: &[&str], rest: &[&str]) -> Process {
    let mut command = Command::new(before[0]);
    command.args(&before[1..]).arg(env!("CARGO_BIN_EXE_phiwatch"));
    command.args(["beat", "a", "--interval=250ms", "--server", &monitor.url()]).args(rest);
    Process::spawn(command.current_dir(monitor.path("")).process_group(0))
}

/// Its state's letter and its children.
fn inspect(pid: u32) -> (char, Vec<u32>) {
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    let stat = read(format!("/proc/{pid}/stat"));
    let state = stat.rsplit_once(") ").and_then(|(_, rest)| rest.chars().next());
    let children = read(format!("/proc/{pid}/task/{pid}/children"));
    (state.unwrap_or('X'), children.split_whitespace().map(|pid| pid.parse().unwrap()).collect())
}

#[tokio::test]
async fn a_program_keeps_its_exit_status_and_departs_only_with_zero() {
    let monitor = Monitor::start(QUICK).await;
    let cases = [
        ("clean", "exit 0", Some(0), None, "departed"),
        ("failed", "exit 7", Some(7), None, "dead"),
        ("unasked", "exit 143", Some(143), None, "dead"),
        ("terminated", "kill $$", None, Some(SIGTERM as i32), "dead"),
        ("rare", "kill -37 $$", None, Some(37), "dead"),
        ("killed", "kill -9 $$", None, Some(SIGKILL as i32), "dead"),
    ];
    for (id, end, code, signal, _) in cases {
        let mut beater = monitor.beater(id, &["--", "sh", "-c", &format!("echo hi; {end}")]);
        let status = beater.exit_status().await;
        assert_eq!((status.code(), status.signal(), &*beater.stdout()), (code, signal, "hi\n"));
    }
    for (id, .., level) in cases {
        monitor.sees_level(id, level).await;
    }
}

#[tokio::test]
async fn a_program_that_cannot_be_run_is_reported_and_gives_the_code_that_a_shell_would() {
    let monitor = Monitor::start(QUICK).await;
    monitor.write("script", "exit $1");
    for (id, program, code) in [("absent", "./absent", 127), ("forbidden", "./script", 126)] {
        let mut beater = monitor.beater(id, &["--check=sleep 0.2", "--", program]);
        assert_eq!(beater.exit_code().await, Some(code));
        assert_has(&beater.stderr(), "cannot be run");
        assert_has(&monitor.sees_level(id, "dead").await.failure, program);
    }
    fs::set_permissions(monitor.path("script"), fs::Permissions::from_mode(0o755)).unwrap();
    assert_eq!(monitor.beater("plain", &["--", "./script", "5"]).exit_code().await, Some(5));
}

#[tokio::test]
async fn a_program_that_ends_by_a_stop_signal_that_was_passed_on_has_departed() {
    let monitor = Monitor::start(QUICK).await;
    let cases: [(_, _, Signal, _); 5] = [
        ("plain", "true", SIGTERM, "departed"),
        ("code", "trap 'exit 143' TERM", SIGTERM, "departed"),
        ("interrupted", "trap 'exit 130' INT", SIGINT, "departed"),
        ("failed", "trap 'exit 42' TERM", SIGTERM, "dead"),
        ("hung-up", "trap 'exit 129' HUP", SIGHUP, "dead"),
    ];
    for (id, trap, signal, _) in cases {
        let script = format!("{trap}; {LOOP}");
        let mut beater =
            monitor.beater(id, &[&["--"], &UNIGNORE[..], &["sh", "-c", &script]].concat());
        beater.says("ready").await;
        beater.signal(signal);
        assert!(!beater.exit_status().await.success());
    }
    for (id, .., level) in cases {
        monitor.sees_level(id, level).await;
    }
}

#[tokio::test]
async fn a_stop_is_no_goodbye_if_the_check_was_failing_before_it() {
    let monitor = Monitor::start(QUICK).await;
    let cases =
        [("well", false, 143, "departed"), ("sick", true, 143, "dead"), ("calm", true, 0, "dead")];
    for (id, fails_first, code, level) in cases {
        let script = format!("trap 'rm -f fit; sleep 1; exit {code}' TERM; {LOOP}");
        monitor.write("fit", "");
        let words =
            ["beat", id, "--interval=500ms", "--check=test -e fit", "--", "sh", "-c", &script];
        let mut beater = Process::spawn(&mut monitor.command(&words));
        beater.says("ready").await;
        monitor.sees_level(id, "healthy").await;
        if fails_first {
            fs::remove_file(monitor.path("fit")).unwrap();
            beater.says("the check fails").await;
        }
        beater.signal(SIGTERM);
        assert_eq!(beater.exit_code().await, Some(code));
        monitor.sees_level(id, level).await;
    }
}

#[tokio::test]
async fn a_program_gets_any_signal_and_ignores_those_that_its_caller_did() {
    let monitor = Monitor::start(NEVER).await;
    let script = format!("trap 'echo alarm' ALRM; trap 'exit 42' 37; {LOOP}");
    let mut beater = wrap(&monitor, &["nohup"], &["--", "sh", "-c", &script]);
    beater.says("ready").await;
    beater.signal(SIGHUP);
    beater.signal(SIGALRM);
    beater.says("alarm").await;
    Process::succeeds(Command::new("sh").args(["-c", &format!("kill -37 {}", beater.pid())])).await;
    assert_eq!(beater.exit_code().await, Some(42));
}

#[tokio::test]
async fn a_program_and_a_check_begin_with_no_signal_blocked() {
    let monitor = Monitor::start(NEVER).await;
    let show = ["grep", "SigBlk", "/proc/self/status"];
    let alone = Process::succeeds(Command::new(show[0]).args(&show[1..])).await;
    let mut beater = monitor.beater("a", &[&["--"], &show[..]].concat());
    assert_eq!((beater.exit_code().await, beater.stdout()), (Some(0), alone.clone()));

    let check = format!("--check=exec {} /absent", show.join(" "));
    let _beater = monitor.beater("b", &[&check]);
    assert_has(
        &monitor.sees("b", |one| one.failure.contains("SigBlk")).await.failure,
        alone.trim(),
    );
}

#[tokio::test]
async fn a_job_is_suspended_and_continued_as_one() {
    let monitor = Monitor::start(NEVER).await;
    let beater = wrap(&monitor, &UNIGNORE, &["--", "sleep", "60"]);
    let both = [beater.pid(), monitor.sees_level("a", "healthy").await.pid];
    for (signal, state) in [(SIGTSTP, 'T'), (SIGCONT, 'S'), (SIGTSTP, 'T'), (SIGCONT, 'S')] {
        beater.signal(signal);
        until("both to follow", async || both.iter().all(|&pid| inspect(pid).0 == state)).await;
    }
    beater.signal(SIGTERM);
    monitor.sees_level("a", "departed").await;
}

#[tokio::test]
async fn children_that_it_did_not_start_are_reaped() {
    let monitor = Monitor::start(NEVER).await;
    let leaves_one = ["sh", "-c", r#"sleep 1 & exec "$0" "$@""#];
    let beater = wrap(&monitor, &leaves_one, &[]);
    monitor.sees_level("a", "healthy").await;
    until("no child to be left", async || inspect(beater.pid()) == ('S', Vec::new())).await;
}

#[tokio::test]
async fn a_token_that_is_missing_is_waited_for_while_the_program_runs() {
    let monitor = Monitor::start(NEVER).await;
    let beater = monitor.beater("a", &["--token-file=token", "--", "sh", "-c", LOOP]);
    beater.says("ready").await;
    assert_has(&beater.says("retrying").await, "token");
    monitor.write("token", "0123456789abcdef0123456789abcdef");
    monitor.sees_level("a", "healthy").await;
    beater.signal(SIGTERM);
    monitor.sees_level("a", "departed").await;
}
