//! `phiwatch replay`

use std::{fs, process::Command, time::Duration};

use phiwatch::detector::{Detector, Phi, Settings};
use serde_json::Value;
use tempfile::TempDir;

use crate::harness::{Process, assert_has, phiwatch};

/// A folder with a trace in it.
struct Folder(TempDir);

impl Folder {
    fn with(trace: impl AsRef<[u8]>) -> Self {
        let folder = Self(TempDir::new().unwrap());
        fs::write(folder.0.path().join("a&b.csv"), trace).unwrap();
        folder
    }

    /// 3,000 beats a second apart, each up to 50 ms late. One in a hundred is lost.
    fn with_lossy_link() -> Self {
        let mut rng = fastrand::Rng::with_seed(1);
        let row =
            |sequence: u64| format!("{sequence},{}\n", sequence * 1_000_000 + rng.u64(..50_000));
        let rows: String = (1..=3000).filter(|sequence| sequence % 100 != 50).map(row).collect();
        Self::with(format!("sequence,arrival_us\n{rows}"))
    }

    fn replay(&self, flags: &str) -> Command {
        let mut command = phiwatch(&["replay", "a&b.csv"]);
        command.args(flags.split_whitespace()).current_dir(&self.0);
        command
    }

    async fn prints(&self, flags: &str) -> String {
        Process::succeeds(&mut self.replay(flags)).await
    }

    async fn refuses(&self, flags: &str) -> String {
        Process::fails(&mut self.replay(flags)).await
    }

    async fn json(&self, flags: &str) -> Value {
        self.prints(&format!("--json {flags}")).await.parse().unwrap()
    }
}

#[tokio::test]
async fn deadlines_are_those_of_the_library_s_detector() {
    let folder =
        Folder::with("# a comment\nsequence,arrival_us\n1,0\n2,900000\n5,4000000\n4,4000001\n");
    let mut detector = Detector::new(&Settings::default(), Some(Duration::from_secs(1)));
    let mut expected = "sequence,arrival_us,phi_1,phi_2.5\n".to_owned();
    for (beat, gap) in [("1,0", None), ("2,900000", Some((900, 0))), ("5,4000000", Some((3100, 2)))]
    {
        if let Some((millis, lost)) = gap {
            detector.observe(Duration::from_millis(millis), lost);
        }
        let [one, more] = [1.0, 2.5].map(|phi| detector.deadline(Phi::new(phi).unwrap()));
        expected += &format!("{beat},{},{}\n", one.as_micros(), more.as_micros());
    }
    assert_eq!(folder.prints("--deadlines --interval 1s --phi 1,2.5").await, expected);

    let lines = folder.prints("--deadlines --json --model timeout --timeout 2s").await;
    assert_has(&lines, "\n{\"sequence\":2,\"arrival_us\":900000,\"timeout_2000000us\":2000000}\n");
}

#[tokio::test]
async fn a_timeout_is_scored_as_it_would_be_by_hand() {
    let folder = Folder::with("time_s\n0\n1\n5\n6\n8\n");
    let report = folder.json("--model timeout --timeout 1500ms").await;
    assert_eq!(report["trace"]["interval_seconds"], 2.0);
    let result = &report["results"][0];
    assert_eq!([&result["mistakes_per_beat"], &result["mistake_seconds"]], [0.5, 1.5]);
    assert_eq!([&result["mistakes_per_day"], &result["detection_seconds"]], [21_600.0, 1.5]);
}

#[tokio::test]
async fn every_model_is_reported_and_only_the_calibrated_one_expects_loss() {
    let folder = Folder::with_lossy_link();
    let table = folder.prints("--model all").await;
    assert_has(&table, "2970 beats in 49m58s, sent every 1.0s, 1.00% lost");
    for model in "calibrated normal exponential akka timeout chen bertier confidence".split(' ') {
        assert_has(&table, &format!("\n{model} "));
    }
    let report = folder.json("--model calibrated,normal --phi 5").await;
    assert_eq!([0, 1].map(|row| &report["results"][row]["mistakes"]), [0, 27]);
}

#[tokio::test]
async fn normal_runs_as_published_unless_it_is_to_run_as_served() {
    let folder =
        Folder::with((0..20).fold("time_s\n".to_owned(), |text, s| format!("{text}{s}\n")));
    for (flags, last_row) in [("", ",1000006\n"), ("--as-served", ",1561201\n")] {
        let rows = folder.prints(&format!("--deadlines --model normal --phi 8 {flags}")).await;
        assert!(rows.ends_with(last_row), "{rows}");
    }
}

#[test]
fn ping_is_read_from_standard_input_in_utf_16() {
    let reply =
        |n| format!("[176400000{n}.5] 64 bytes from ::1: icmp_seq={n} ttl=64 time=1 ms\r\n");
    let text: String = ["\u{feff}PING ::1\r\n".to_owned(), reply(1), reply(2), reply(4)].concat();
    let folder = Folder::with(text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let input = fs::File::open(folder.0.path().join("a&b.csv")).unwrap();
    let output = phiwatch(&["replay", "-"]).stdin(input).output().unwrap();
    assert_has(
        &String::from_utf8_lossy(&output.stdout),
        "3 beats in 3.0s, sent every 1.0s, 25.00%",
    );
}

#[tokio::test]
async fn a_granted_goal_is_a_config_file() {
    let folder = Folder::with_lossy_link();
    for (goal, line) in [
        ("--detect-within 3s", "silence = \"3s\""),
        ("--false-alarms 5/hour", "no false alarm"),
        ("--false-alarms 5/hour --model normal --window 500", "window = 500"),
    ] {
        let config = folder.prints(goal).await;
        assert_has(&config, line);
        let path = folder.0.path().join("goal.toml");
        fs::write(&path, config).unwrap();
        assert_has(&Process::succeeds(phiwatch(&["check-config"]).arg(path)).await, "critical");
    }
}

#[tokio::test]
async fn a_model_without_phi_says_so_and_has_no_plot_against_it() {
    let folder = Folder::with_lossy_link();
    let mut run = Process::spawn(&mut folder.replay("--model chen --phi 3 --plots ."));
    assert_eq!(run.exit_code().await, Some(0));
    assert_has(&run.stderr(), "note: these models have no phi");
    let plots = ["trade-off.svg", "mistake-rate.svg"];
    assert_eq!(plots.map(|name| folder.0.path().join(name).exists()), [true, false]);
}

#[tokio::test]
async fn plots_are_written_with_the_trace_s_name_as_text() {
    let folder = Folder::with_lossy_link();
    folder.prints("--model calibrated,bertier --plots out/new").await;
    let plot =
        |name| fs::read_to_string(folder.0.path().join(format!("out/new/{name}.svg"))).unwrap();
    for (name, line) in [
        ("mistake-rate", "promise"),
        ("detection-time", "calibrated"),
        ("window", "normal, phi 3"),
        ("trade-off", "bertier"),
    ] {
        assert_has(&plot(name), ">a&amp;b</text>");
        assert_has(&plot(name), &format!(">{line}</text>"));
    }
}

#[tokio::test]
async fn what_cannot_be_done_is_refused_with_the_reason() {
    let folder = Folder::with_lossy_link();
    for (flags, reason) in [
        ("--false-alarms 1/day", "too short to tell: it scores 44m59s, and so low a rate takes"),
        ("--detect-within 500ms", "beat more often"),
        ("--detect-within 1500ms --false-alarms 5/hour", "made 27 false alarms"),
        ("--detect-within 3s --model chen", "a server cannot run chen"),
        ("--deadlines --model all", "take one model"),
        ("--deadlines --plots out", "keep one"),
        ("--warm-up 5000", "under 2969"),
    ] {
        assert_has(&folder.refuses(flags).await, reason);
    }
    let damaged = Folder::with("sequence,arrival_us\n1,0\n2,\x1b[2J\n");
    assert_has(&damaged.refuses("").await, r#"a&b.csv: line 3: "\u{1b}[2J" is not a time"#);
}
