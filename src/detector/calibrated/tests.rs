//! The model on simulated links. Times are in intervals unless they are a `Duration`.

use std::{f64::consts::LOG10_2, time::Duration};

use fastrand::Rng;

use crate::detector::{Detector, Phi, Settings};

const SECOND: Duration = Duration::from_secs(1);

/// A client that declared one second, and what its detector has made of it.
struct Link(Detector);

impl Link {
    fn new() -> Self {
        Self(Detector::new(&Settings::default(), Some(SECOND)))
    }

    fn steady(beats: usize) -> Self {
        let mut link = Self::new();
        link.feed(jittered(1.0, beats));
        link
    }

    fn feed(&mut self, gaps: impl IntoIterator<Item = f64>) {
        for gap in gaps {
            self.0.observe(SECOND.mul_f64(gap), 0);
        }
    }

    fn phi(&self, elapsed: f64) -> f64 {
        self.0.phi(SECOND.mul_f64(elapsed)).get()
    }

    fn wait(&self, phi: f64) -> f64 {
        self.0.deadline(Phi::new(phi).unwrap()).as_secs_f64()
    }

    /// The phi with which each beat arrives.
    fn arrivals(&mut self, beats: impl IntoIterator<Item = (f64, u64)>) -> Vec<f64> {
        let arrive = |(gap, lost)| {
            let phi = self.phi(gap);
            self.0.observe(SECOND.mul_f64(gap), lost);
            phi
        };
        beats.into_iter().map(arrive).collect()
    }
}

/// Gaps within 1% of `interval`.
fn jittered(interval: f64, count: usize) -> impl Iterator<Item = f64> {
    let mut rng = Rng::with_seed(1);
    (0..count).map(move |_| interval * (0.99 + 0.02 * rng.f64()))
}

/// The gaps and losses of beats sent on a timer and kept in order. `delay` is `None` for a loss.
fn sent_through(delay: impl Fn(&mut Rng) -> Option<f64>) -> Vec<(f64, u64)> {
    let mut rng = Rng::with_seed(2);
    let mut last_arrival = 0.0;
    let mut last_sequence = 0;
    let arrive = |sequence: u64| {
        let arrival = (sequence as f64 + delay(&mut rng)?).max(last_arrival);
        let beat = (arrival - last_arrival, sequence - last_sequence - 1);
        last_arrival = arrival;
        last_sequence = sequence;
        Some(beat)
    };
    (1..30_000).filter_map(arrive).collect()
}

fn exponential(rng: &mut Rng) -> f64 {
    -(1.0 - rng.f64()).ln()
}

#[test]
fn phi_keeps_its_promise_on_every_kind_of_link() {
    let mut rng = Rng::with_seed(3);
    let stall = |rng: &mut Rng| if rng.f64() < 0.005 { 3.0 + 5.0 * rng.f64() } else { 0.0 };
    let pause = |rng: &mut Rng| if rng.f64() < 0.03 { 2.0 + rng.f64() } else { 0.0 };
    let links = [
        ("tight", sent_through(|rng| Some(0.001 * exponential(rng)))),
        ("jittery", sent_through(|rng| Some(0.3 * exponential(rng)))),
        ("heavy-tailed", sent_through(|rng| Some(0.02 * (exponential(rng) / 1.5).exp()))),
        ("lossy", sent_through(|rng| (rng.f64() > 0.1).then(|| 0.05 * rng.f64()))),
        ("stalling", sent_through(|rng| Some(0.05 * rng.f64() + stall(rng)))),
        ("pausing", (0..30_000).map(|_| (1.0 + 0.02 * rng.f64() + pause(&mut rng), 0)).collect()),
        ("random", (0..30_000).map(|_| (exponential(&mut rng), 0)).collect()),
    ];
    for (name, beats) in links {
        for numbered in [true, false] {
            let beats = beats.iter().map(|&(gap, lost)| (gap, if numbered { lost } else { 0 }));
            let phis = Link::new().arrivals(beats);
            for phi in [LOG10_2, 1.0, 2.0, 3.0] {
                let seen = phis.iter().filter(|&&arrived| arrived >= phi).count() as f64;
                let ratio = seen / phis.len() as f64 * 10f64.powf(phi);
                assert!((0.6..1.5).contains(&ratio), "{name}, {numbered}, phi {phi}: {ratio}");
            }
        }
    }
}

#[test]
fn on_a_steady_link_the_default_levels_are_prompt_and_apart_from_the_first_beat() {
    for gaps in [jittered(1.0, 10_000).collect(), vec![1.0; 10_000]] {
        let mut link = Link::new();
        for gap in gaps {
            let [warning, critical, dead] = [5.0, 8.0, 12.0].map(|phi| link.wait(phi));
            assert!(critical <= 7.0 && critical - warning >= 2.0 && dead - critical >= 2.0);
            assert!(link.phi(2.9) < 5.0, "a hiccup must raise no warning");
            link.feed([gap]);
        }
    }
}

#[test]
fn beats_that_are_exactly_on_time_never_reach_phi_1() {
    assert!(Link::new().arrivals([(1.0, 0); 10_000]).iter().all(|&phi| phi < 1.0));
}

#[test]
fn the_model_is_the_same_at_every_interval_declared_or_not() {
    for interval in [0.011, 0.1, 30.0, 86_400.0] {
        for declared in [Some(SECOND.mul_f64(interval)), None] {
            let mut link = Link(Detector::new(&Settings::default(), declared));
            link.feed(jittered(interval, 3));
            assert!((6.0..7.0).contains(&(link.wait(8.0) / interval)), "{declared:?} {interval}");
        }
    }
}

#[test]
fn at_the_shortest_intervals_a_lost_time_slice_raises_no_warning() {
    for declared in [Some(SECOND / 1000), None] {
        let mut link = Link(Detector::new(&Settings::default(), declared));
        for gap in jittered(0.001, 2000) {
            assert!(link.phi(0.02) < 5.0);
            link.feed([gap]);
        }
        assert!(link.phi(0.0009) < 1.0 && link.phi(0.002) > 3.0 && link.phi(0.06) > 8.0);
    }
}

#[test]
fn odd_first_gaps_do_not_set_an_undeclared_interval() {
    for gaps in [&[0.005, 1.0, 1.0][..], &[0.0, 0.0, 0.0, 0.0, 1.0], &[1.0, 600.0, 1.0]] {
        let mut link = Link(Detector::new(&Settings::default(), None));
        for &gap in gaps {
            link.feed([gap]);
            assert!(link.phi(1.0) < 1.0, "{gaps:?}");
        }
        assert_eq!(link.0.expected_interval(), SECOND);
    }
}

#[test]
fn one_outage_changes_nothing_whether_its_beats_are_lost_or_held() {
    for age in [0, 5, 100, 5000] {
        for (lost, held) in [(0, 0), (3599, 0), (0, 3599)] {
            let mut link = Link::steady(age);
            let before = link.wait(8.0);
            link.arrivals([(3600.0, lost)]);
            link.feed(vec![0.0001; held]);
            assert!((link.wait(8.0) - before).abs() < 0.05, "{age}, {lost}, {held}");
            assert!(link.phi(0.99) < 1.0);
        }
    }
}

#[test]
fn a_burst_with_no_stall_before_it_is_no_fast_rhythm() {
    for age in [0, 1000] {
        let mut link = Link::steady(age);
        link.feed([0.0001; 500].into_iter().chain([1.0]));
        assert!(link.0.expected_interval().abs_diff(SECOND) < SECOND / 100);
    }
}

#[test]
fn a_stall_that_recurs_is_tolerated_and_then_forgotten() {
    let mut link = Link::steady(3000);
    for _ in 0..2 {
        link.feed(jittered(1.0, 300).chain([12.0]));
    }
    assert!(link.phi(12.0) < 5.0);
    link.feed(jittered(1.0, 6000));
    assert!(link.wait(8.0) < 7.0);
}

#[test]
fn outages_beyond_the_bound_teach_nothing_however_often_they_come() {
    let mut link = Link::steady(3000);
    let before = link.wait(8.0);
    for _ in 0..10 {
        link.feed(jittered(1.0, 300).chain([3600.0]));
        assert!(link.wait(8.0) < before + 0.05, "{} after {before}", link.wait(8.0));
    }
}

#[test]
fn stalls_that_grow_do_not_stretch_the_wait_beyond_the_bound() {
    let mut link = Link::steady(3000);
    for stall in (5..60).map(f64::from) {
        link.feed(jittered(1.0, 20).chain([stall]));
        let [warning, critical, dead] = [5.0, 8.0, 12.0].map(|phi| link.wait(phi));
        assert!(critical <= 20.0 && critical - warning >= 2.0 && dead - critical >= 2.0);
    }
    assert_eq!(link.wait(8.0), 20.0);
}

#[test]
fn a_new_rhythm_is_learnt_and_leaves_no_scar() {
    for (declared, intervals) in [(Some(SECOND), &[2.0, 6.0, 600.0][..]), (None, &[0.1, 0.5, 2.0])]
    {
        for &interval in intervals {
            let mut link = Link(Detector::new(&Settings::default(), declared));
            link.feed(jittered(1.0, 2000).chain(jittered(interval, 30)));
            assert!(link.phi(0.98 * interval) < 1.0, "{interval}");
            assert!((5.5..7.0).contains(&(link.wait(8.0) / interval)), "{interval}");
        }
    }
}

#[test]
fn one_beat_in_every_six_intervals_soon_stops_alarming() {
    for lost in [0, 5] {
        let phis = Link::steady(1000).arrivals([(6.0, lost); 30]);
        assert!(phis[0] > 5.0 && phis[3..].iter().all(|&phi| phi < 5.0), "{phis:?}");
        assert!(phis[29] < 2.0, "{phis:?}");
    }
}

#[test]
fn loss_that_sets_in_is_learnt_and_leaves_the_interval_alone() {
    let mut link = Link::steady(10_000);
    let lossy = sent_through(|rng| (rng.f64() > 0.2).then(|| 0.01 * rng.f64()));
    let phis = link.arrivals(lossy.into_iter().take(2000));
    assert!(phis[200..].iter().filter(|&&phi| phi >= 3.0).count() <= 4);
    assert!(link.0.expected_interval().abs_diff(SECOND) < SECOND / 100);
}

#[test]
fn sequence_numbers_that_leap_do_not_shorten_the_interval() {
    let mut link = Link::new();
    link.arrivals([(1.0, 999); 100]);
    assert_eq!(link.0.expected_interval(), SECOND);
}

#[test]
fn a_client_takes_at_most_512_bytes() {
    assert!(size_of::<Detector>() <= 512, "{}", size_of::<Detector>());
    assert!(!std::mem::needs_drop::<super::Calibrated>(), "it must own nothing on the heap");
}
