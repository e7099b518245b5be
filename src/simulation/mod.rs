//! Hunts for missed deaths and false pages, in random histories on a fake clock.
//!
//! Each monitor in it is the real one from the table to the outbox, with its store and all of the
//! cluster's state machines. Only the sockets and the tasks are left out: `world` plays the clients,
//! a relay, the receivers, gossip and the network, and takes each task's steps in a random order.
//! `oracle` sees what a user could see, and checks the six guarantees
//! of `docs/faults.md`.
//!
//! A seed decides the whole history. `PHIWATCH_SEEDS=FIRST..END` chooses which to run.

mod absences;
mod host;
mod monitor;
mod network;
mod oracle;
mod process;
mod receiver;
mod relay;
mod restarts;
mod settings;
mod world;

use std::{
    num::NonZero,
    ops::Range,
    panic::catch_unwind,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    thread,
};

use world::World;

fn seeds(default: Range<u64>) -> Range<u64> {
    let Ok(text) = std::env::var("PHIWATCH_SEEDS") else { return default };
    let range = text.split_once("..").and_then(|(a, b)| Some(a.parse().ok()?..b.parse().ok()?));
    range.expect("PHIWATCH_SEEDS is a range such as 0..1000")
}

#[test]
fn the_six_guarantees_hold_in_random_histories() {
    run_all(seeds(0..400), World::new);
}

#[test]
fn the_six_guarantees_hold_in_random_clusters() {
    run_all(seeds(0..60), World::with_cluster);
}

fn run_all(seeds: Range<u64>, world: fn(u64) -> World) {
    let next = AtomicU64::new(seeds.start);
    let run_seeds = || {
        loop {
            let seed = next.fetch_add(1, Relaxed);
            if seed >= seeds.end {
                return None;
            }
            let outcome = catch_unwind(|| world(seed).run());
            if let Err(report) = outcome.unwrap_or_else(|_| Err("it panicked".to_owned())) {
                next.store(seeds.end, Relaxed);
                return Some(format!("PHIWATCH_SEEDS={seed}..{}\n{report}", seed + 1));
            }
        }
    };
    let failures: Vec<_> = thread::scope(|scope| {
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        let threads: Vec<_> = (0..cores).map(|_| scope.spawn(run_seeds)).collect();
        threads.into_iter().filter_map(|thread| thread.join().unwrap()).collect()
    });
    assert!(failures.is_empty(), "{}", failures[0]);
}

#[test]
fn a_seed_gives_the_same_history_each_time() {
    assert_eq!(World::new(7).run(), World::new(7).run());
    assert_eq!(World::with_cluster(7).run(), World::with_cluster(7).run());
}
