use std::time::Duration;

use proptest::{prelude::*, sample::Index};

use super::{
    error::{LineError, TraceError},
    warning::TraceWarning,
    *,
};
use crate::{
    detector::{Model, Phi},
    replay::{Rule, Scorer, Setup},
    testing::seeded,
};

const TABLE: &str = "# recorded\nsequence,arrival_us\n1,0\n2,1000000\n4,3000500\n3,3000600\n";
const COLUMN: &str = "1764043160.25\n1764043161.25\n1764043163.2505\n";
const DATES: &str =
    "2025-11-25T03:59:20.25Z\n2025-11-25 05:29:21.25+01:30\n2025-11-24T22:59:23,2505-0500\n";
const PING: &str = "\
PING host (192.0.2.1) 56(84) bytes of data.
[1764043160.250000] 64 bytes from 192.0.2.1: icmp_seq=65535 ttl=64 time=1.20 ms
[1764043161.250000] 64 bytes from 192.0.2.1: icmp_seq=0 ttl=64 time=1.20 ms
[1764043161.250100] 64 bytes from 192.0.2.1: icmp_seq=0 ttl=64 time=1.30 ms (DUP!)
[1764043162.250000] From 192.0.2.9 icmp_seq=1 Destination Host Unreachable
[1764043163.249000] no answer yet for icmp_seq=1
ping: sendmsg: Network is unreachable
[1764043163.250500] 64 bytes from 192.0.2.1: icmp_seq=2 ttl=64 time=1.70 ms
^C
--- host ping statistics ---
4 packets transmitted, 3 received, +1 duplicates, 25% packet loss, time 3000ms
rtt min/avg/max/mdev = 1.200/1.350/1.700/0.206 ms
";

fn parse(text: &str) -> Result<Trace, TraceError> {
    Trace::parse(text, TimeHints::default())
}

/// The length in microseconds and the losses of each gap.
fn gaps(text: &str) -> Vec<(u128, u64)> {
    let trace = parse(text).unwrap_or_else(|error| panic!("{error} in {text:?}"));
    trace.gaps().map(|gap| (gap.length.as_micros(), gap.lost)).collect()
}

fn reply(seconds: f64, number: u16) -> String {
    format!("[{seconds:.6}] 64 bytes from ::1: icmp_seq={number} ttl=64 time=1 ms\n")
}

#[test]
fn every_format_gives_the_same_gaps() {
    for (text, lost) in [(TABLE, 1), (PING, 1), (COLUMN, 0), (DATES, 0)] {
        assert_eq!(gaps(text), [(1_000_000, 0), (2_000_500, lost)], "{text}");
    }
}

#[test]
fn a_table_is_read_however_it_was_saved() {
    for text in [
        "Arrival times, week 3\n\nSEQUENCE;Arrival_US;\n1;0;\n;;\n3;1500;\n",
        "\"arrival (ms)\",\"note\",\"seq\"\n\"0\",\"a, b\",\"1\"\n\"1.5\",,\"3\"",
        "Time of beats\nsequence  arrival_s\n  1  0\n  3.0  1.5e-3\n",
        "sep=;\ntime;sequence;arrival_ms\n9;1;0\n9;3;1,5\n",
        ",sequence,arrival_us\n0,1,0\n1,3,1500.0\n",
    ] {
        assert_eq!(gaps(text), [(1500, 1)], "{text}");
    }
}

#[test]
fn beats_that_are_all_numbered_zero_all_count() {
    let trace = parse("sequence,arrival_us\n0,5\n0,15\n0,25\n").unwrap();
    assert_eq!((trace.period(), trace.loss()), (Duration::from_micros(10), None));
}

#[test]
fn repeated_and_overtaken_beats_are_left_out_and_counted() {
    for trace in [TABLE, PING].map(|text| parse(text).unwrap()) {
        assert_eq!((trace.beats().len(), trace.ignored, trace.loss()), (3, 1, Some(0.25)));
    }
}

#[test]
fn a_sender_that_counts_anew_is_pointed_out() {
    let rows: String = (0..60).map(|index| format!("{},{index}\n", index % 30 + 1)).collect();
    let trace = parse(&format!("sequence,arrival_us\n{rows}")).unwrap();
    assert_eq!(trace.warnings, [TraceWarning::Restart(32)]);
}

#[test]
fn a_first_line_that_may_be_a_damaged_beat_is_pointed_out() {
    assert_eq!(parse("n/a\n1\n2\n").unwrap().warnings[0], TraceWarning::Title(1));
    assert_eq!(parse("Beats\ntime_s\n1\n2\n").unwrap().warnings, []);
}

#[test]
fn a_unit_that_is_not_named_is_guessed_aloud() {
    let interval = Some(Duration::from_secs(1));
    for (text, interval, unit) in [
        ("0\n1\n", None, Unit::Seconds),
        ("1764043160000\n1764043161000\n", None, Unit::Milliseconds),
        ("1764043160000000000\n1764043161000000000\n", None, Unit::Nanoseconds),
        ("0\n1000000\n", interval, Unit::Microseconds),
    ] {
        let guessed = Trace::parse(text, TimeHints { unit: None, interval }).unwrap();
        let told = Trace::parse(text, TimeHints { unit: Some(unit), interval }).unwrap();
        assert_eq!((guessed.duration().as_micros(), guessed.beats()), (1_000_000, told.beats()));
        assert_eq!(
            (guessed.warnings, told.warnings),
            (vec![TraceWarning::GuessedUnit(unit)], vec![])
        );
    }
}

#[test]
fn the_clock_counts_the_wraps_in_a_long_outage() {
    let text = reply(0.0, 1) + &reply(10.0, 1001) + &reply(1010.0, 101_001u32 as u16);
    assert_eq!(gaps(&text)[1], (1_000_000_000, 99_999));
}

#[test]
fn an_unfinished_last_line_of_ping_is_no_error() {
    assert_eq!(gaps(&(reply(0.0, 1) + &reply(1.0, 2) + "[2.00")), [(1_000_000, 0)]);
}

#[test]
fn a_bad_row_is_named_by_its_line() {
    let table = |row: &str| format!("sequence,arrival_us\n\n1,5\n{row}\n9,99999\n");
    let ping = |row: &str| format!("PING host\n\n{}{row}\n{}", reply(1.0, 1), reply(2.0, 2));
    for (text, error) in [
        (table("2,soon"), LineError::Time("soon".into())),
        (table("2,NaN"), LineError::Time("NaN".into())),
        (table("2,1.250"), LineError::Grouped("1.250".into())),
        (table("2,1,250"), LineError::Fields { found: 3, expected: 2 }),
        (table("2"), LineError::Fields { found: 1, expected: 2 }),
        (table("-2,7"), LineError::Sequence("-2".into())),
        (table("#N/A,7"), LineError::Sequence("#N/A".into())),
        (table("2.5,7"), LineError::Sequence("2.5".into())),
        (table("2,4"), LineError::Backwards),
        (table("2,1e99"), LineError::TimeRange),
        ("Beats\n\n\n1,5\n2,6\n".into(), LineError::NoHeader("1,5".into())),
        (ping("64 bytes from ::1: icmp_seq=2 ttl=64"), LineError::NoTimestamp),
        (ping("[1.5] icmp_seq=70000 ttl=64"), LineError::Sequence("70000".into())),
        (ping("[1.5] 64 byt"), LineError::NotPing("[1.5] 64 byt".into())),
        (ping("PING host"), LineError::SecondRun),
    ] {
        assert_eq!(parse(&text), Err(error.at(4)), "{text}");
    }
}

#[test]
fn a_trace_needs_two_beats_at_different_times() {
    for text in ["", "sequence,arrival_us\n", "5\n", "5\n5\n", "seq,time\n1,1\n1,2\n", "PING a\n"] {
        assert_eq!(parse(text), Err(TraceError::TooFew), "{text}");
    }
}

/// A valid trace with a few stretches replaced by what might upset a reader.
fn mutant() -> impl Strategy<Value = String> {
    let awkward = ["", "\n", "9007199254740992", "18446744073709551615", "1e308", "-", "é", "inf"];
    let patch = prop_oneof![
        prop::sample::select(awkward.to_vec()).prop_map(str::to_owned),
        prop::collection::vec(prop::char::range('\t', '~'), 1..3).prop_map(String::from_iter),
        any::<u32>().prop_map(|number| number.to_string()),
    ];
    let edits = prop::collection::vec((any::<Index>(), 0..12usize, patch), 1..4);
    (prop::sample::select(&[TABLE, COLUMN, DATES, PING]), edits).prop_map(|(sample, edits)| {
        let mut text: Vec<char> = sample.chars().collect();
        for (start, length, patch) in edits {
            let start = start.index(text.len() + 1);
            text.splice(start..text.len().min(start + length), patch.chars());
        }
        String::from_iter(text)
    })
}

proptest! {
    #![proptest_config(seeded(20_000))]

    #[test]
    fn a_damaged_trace_is_refused_by_line_or_can_be_scored(text in mutant()) {
        match parse(&text) {
            Ok(trace) => {
                let phi = Phi::saturating(8.0);
                let setup = Setup::default();
                let mut scorer = Scorer::new(&trace, 0);
                for rule in [Rule::Accrual(Model::Calibrated, phi), Rule::Akka(phi), Rule::Bertier] {
                    let score = scorer.score(rule.deadlines(&trace, &setup));
                    prop_assert!(score.mistakes <= score.beats && score.per_day().is_finite());
                }
            }
            Err(TraceError::Line(line, _)) => prop_assert!(line <= text.lines().count()),
            Err(TraceError::TooFew) => {}
        }
    }
}
