//! What holds for every model, and for the windowed ones.

use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

const SECOND: Duration = Duration::from_secs(1);
const MODELS: [Model; 3] = [Model::Calibrated, Model::Normal, Model::Exponential];
const YEAR: Duration = Duration::from_secs(365 * 86_400);

fn trained(settings: &Settings, gaps_ms: impl IntoIterator<Item = u64>) -> Detector {
    let mut detector = Detector::new(settings, Some(SECOND));
    for gap in gaps_ms {
        detector.observe(Duration::from_millis(gap), 0);
    }
    detector
}

fn normal() -> Settings {
    of(Model::Normal)
}

fn of(model: Model) -> Settings {
    Settings { model, ..Settings::default() }
}

fn critical(detector: &Detector) -> Duration {
    detector.deadline(Phi::new(8.0).unwrap())
}

#[test]
fn normal_phi_is_the_tail_of_the_window() {
    let detector = trained(&normal(), [800, 1200].repeat(500));
    assert_eq!(detector.expected_interval(), SECOND);
    assert_eq!(detector.deviation(), Duration::from_millis(200));
    let seven_deviations_late = detector.phi(Duration::from_millis(2400));
    assert!((seven_deviations_late.get() - 11.892_853_637_5).abs() < 1e-9);
}

#[test]
fn the_first_beat_is_enough_for_a_sane_answer() {
    for settings in [Settings::default(), normal()] {
        for interval in [None, Some(SECOND)] {
            let detector = Detector::new(&settings, interval);
            assert!(detector.phi(SECOND).get() < 1.0);
            assert!((2 * SECOND..=7 * SECOND).contains(&critical(&detector)));
        }
    }
}

#[test]
fn an_undeclared_interval_is_learnt_from_the_first_gap() {
    for model in MODELS {
        let mut detector = Detector::new(&of(model), None);
        detector.observe(60 * SECOND, 0);
        assert!(detector.phi(61 * SECOND).get() < 1.0);
    }
}

#[test]
fn identical_gaps_and_a_year_without_a_beat_leave_phi_finite_and_ordered() {
    for model in MODELS {
        let settings = Settings { min_std_deviation: Duration::ZERO, ..of(model) };
        let detector = trained(&settings, [1000; 5000]);
        let phis = [SECOND, 2 * SECOND, YEAR, Duration::MAX].map(|elapsed| detector.phi(elapsed));
        assert!(phis.is_sorted_by(|a, b| a < b), "{phis:?}");
        assert!(phis[3].get() < f64::MAX);
    }
}

#[test]
fn an_outage_and_its_backlog_are_not_learnt() {
    let before = trained(&normal(), [1000; 100]);
    let after = trained(&normal(), [1000; 100].into_iter().chain([30_000]).chain([0; 29]));
    assert_eq!(critical(&after), critical(&before));
}

#[test]
fn a_lasting_slowdown_is_learnt() {
    let detector = trained(&normal(), [1000; 1000].into_iter().chain([5000; 200]));
    assert!(detector.phi(5 * SECOND).get() < 3.0);
}

#[test]
fn however_fast_a_client_has_beaten_its_deadlines_are_those_of_its_declared_interval() {
    let drift = (300..1000).rev().flat_map(|gap| [gap; 20]).collect();
    for settings in MODELS.map(of) {
        let steady = trained(&settings, [1000; 2000]);
        for fast in [vec![100; 25], vec![10; 5000], vec![700; 3000], Vec::clone(&drift)] {
            let detector = trained(&settings, [1000; 2000].into_iter().chain(fast));
            assert!(detector.expected_interval() >= SECOND);
            for phi in [5.0, 8.0, 12.0].map(|phi| Phi::new(phi).unwrap()) {
                assert!(
                    detector.deadline(phi) >= steady.deadline(phi).mul_f64(0.99),
                    "{settings:?}"
                );
            }
        }
    }
}

#[test]
fn max_wait_moves_the_bound_but_never_below_a_new_client_s_wait() {
    let stalling = || (0..40).flat_map(|_| [1000, 1000, 1000, 1000, 9000]);
    let wait = |seconds: u32| {
        let settings = Settings { max_wait: Some(seconds * SECOND), ..Settings::default() };
        critical(&trained(&settings, stalling()))
    };
    assert_eq!(wait(12), 12 * SECOND);
    assert!(wait(60) > 20 * SECOND);
    assert!(wait(1) <= critical(&trained(&Settings::default(), [])) && wait(1) >= 6 * SECOND);
}

#[test]
fn an_acceptable_pause_delays_every_deadline() {
    let patient = trained(&Settings { acceptable_pause: 3 * SECOND, ..normal() }, [1000; 20]);
    assert_eq!(critical(&patient), critical(&trained(&normal(), [1000; 20])) + 3 * SECOND);
    assert_eq!(patient.phi(2 * SECOND), Phi::ZERO);
}

#[test]
fn exponential_phi_is_the_elapsed_time_over_the_mean_and_ln_10() {
    let detector = trained(&of(Model::Exponential), [500, 1500].repeat(500));
    assert!((detector.phi(10 * SECOND).get() - 4.342_944_819).abs() < 1e-9);
    assert_eq!(critical(&detector), Duration::from_micros(18_420_681));
}

/// Cassandra's `ArrivalWindowTest` gives these to within 0.01.
#[test]
fn exponential_phi_is_what_cassandra_expects_of_itself() {
    let gap = Duration::from_millis(111);
    let mut detector = Detector::new(&Settings { window: 4, ..of(Model::Exponential) }, None);
    for _ in 0..4 {
        detector.observe(gap, 0);
    }
    for (millis, phi) in [(666 - 555, 0.43), (3000 - 555, 9.566)] {
        assert!((detector.phi(Duration::from_millis(millis)).get() - phi).abs() < 0.01);
    }
}

#[test]
fn a_restored_detector_has_the_same_deadlines() {
    for model in MODELS {
        let saved = trained(&of(model), [1800, 2300, 2100, 1800].repeat(400));
        let restored = Detector::restore(&of(model), Some(SECOND), &saved.save()).unwrap();
        assert_eq!(restored.samples(), saved.samples());
        assert!(critical(&restored).abs_diff(critical(&saved)) < Duration::from_micros(5));
    }
}

#[test]
fn another_model_starts_from_the_saved_interval() {
    for from in MODELS {
        let saved = trained(&of(from), [30_000; 100]).save();
        for to in MODELS {
            let restored = Detector::restore(&of(to), None, &saved).unwrap();
            assert_eq!(restored.expected_interval(), 30 * SECOND, "{from:?} to {to:?}");
        }
    }
}

#[test]
fn a_saved_guess_yields_to_a_declared_interval() {
    for settings in MODELS.map(of) {
        let saved = Detector::new(&settings, None).save();
        let restored = Detector::restore(&settings, Some(9 * SECOND), &saved).unwrap();
        assert_eq!(restored.expected_interval(), 9 * SECOND);
    }
}

#[test]
fn the_published_layouts_stay_readable() {
    let bytes = |layout: u8, counts: &[u64], numbers: &[f64]| {
        let fields = [2e6f64.to_bits()].into_iter().chain(counts.iter().copied());
        let fields = fields.chain(numbers.iter().copied().map(f64::to_bits));
        [layout].into_iter().chain(fields.flat_map(u64::to_le_bytes)).collect::<Vec<_>>()
    };
    let shape = [0.5, 0.04, -0.02, 0.1, 0.1, 0.25, 0.5, 0.5, 9.0, 5.0];
    for (model, bytes, seconds) in [
        (Model::Calibrated, bytes(1, &[700, 300], &shape), 24.0),
        (Model::Normal, bytes(2, &[700], &[2e6, 1e6]), 7.612),
    ] {
        let restored = Detector::restore(&of(model), None, &bytes).unwrap();
        assert!((critical(&restored).as_secs_f64() - seconds).abs() < 1e-3, "{restored:?}");
        assert_eq!((restored.samples(), restored.save()), (700, bytes));
    }
}

#[test]
fn cut_padded_and_unknown_bytes_are_refused() {
    for (from, to) in MODELS.into_iter().flat_map(|from| MODELS.map(|to| (from, to))) {
        let saved = trained(&of(from), [1000; 10]).save();
        let refused = |bytes: &[u8]| Detector::restore(&of(to), None, bytes).is_none();
        assert!((0..saved.len()).all(|length| refused(&saved[..length])));
        assert!(refused(&[&saved[..], &[0]].concat()));
        assert!(refused(&[&[99], &saved[1..]].concat()));
    }
}

/// Runs of like gaps, from nothing to centuries, with any claim of loss.
fn history() -> impl Strategy<Value = Vec<(Duration, u64)>> {
    let gap = prop_oneof![4 => 0..3_000_000u64, 1 => (0..54u32).prop_map(|bits| (1 << bits) - 1)];
    let lost = prop_oneof![4 => Just(0), 1 => 0..5u64, 1 => Just(u64::MAX)];
    let run = (gap, lost, 1..20usize)
        .prop_map(|(gap, lost, count)| vec![(Duration::from_micros(gap), lost); count]);
    prop::collection::vec(run, 0..30).prop_map(|runs| runs.concat())
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn phi_never_falls_and_a_deadline_is_the_first_microsecond_to_reach_it(
        model in prop::sample::select(&MODELS),
        interval in prop::option::of(0..100_000_000u64),
        history in history(),
        times in prop::array::uniform2(0..100_000_000u64),
        threshold in prop_oneof![0.001..5.0, 5.0..500.0],
    ) {
        let mut detector = Detector::new(&of(model), interval.map(Duration::from_micros));
        for (gap, lost) in history {
            detector.observe(gap, lost);
        }
        let [a, b] = times.map(Duration::from_micros);
        prop_assert!(detector.phi(a.min(b)) <= detector.phi(a.max(b)));
        prop_assert!(Detector::restore(&of(model), None, &detector.save()).is_some());

        let threshold = Phi::new(threshold).unwrap();
        let deadline = detector.deadline(threshold);
        if deadline < 10 * YEAR {
            prop_assert!(detector.phi(deadline) >= threshold);
            let sooner = deadline.checked_sub(Duration::from_micros(1));
            prop_assert!(sooner.is_none_or(|sooner| detector.phi(sooner) < threshold));
        }
    }

    #[test]
    fn no_history_delays_phi_8_beyond_15_seconds_or_20_intervals(
        model in prop::sample::select(&MODELS),
        interval in 1_000..5_000_000u64,
        outages in prop::collection::vec((2..200u32, any::<bool>(), 12..40usize), 0..30),
    ) {
        let interval = Duration::from_micros(interval);
        let settings = Settings { acceptable_pause: SECOND, ..of(model) };
        let mut detector = Detector::new(&settings, Some(interval));
        for (length, is_numbered, beats_between) in outages {
            detector.observe(length * interval, if is_numbered { (length - 1).into() } else { 0 });
            for _ in 0..beats_between {
                detector.observe(interval, 0);
            }
            prop_assert!(critical(&detector) <= (15 * SECOND).max(20 * interval) + SECOND);
        }
    }

    #[test]
    fn damaged_bytes_are_refused_or_give_a_working_detector(
        model in prop::sample::select(&MODELS),
        field in any::<prop::sample::Index>(),
        bits in prop_oneof![any::<u64>(), any::<f64>().prop_map(f64::to_bits), Just(u64::MAX)],
    ) {
        let mut bytes = trained(&of(model), [900, 1100].repeat(20)).save();
        let (fields, _) = bytes[1..].as_chunks_mut();
        *field.get_mut(fields) = bits.to_le_bytes();
        if let Some(mut detector) = Detector::restore(&of(model), None, &bytes) {
            for _ in 0..3 {
                prop_assert!(detector.phi(YEAR) < detector.phi(Duration::MAX));
                prop_assert!(critical(&detector) > Duration::ZERO);
                detector.observe(SECOND, 0);
            }
        }
    }
}
