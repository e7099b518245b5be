//! The clients of the cluster's experiments: `crowd RELAYED RELAYS PLAIN SERVER...`.
//!
//! They are named `relayed-0`, `plain-0` and so on, and beat each second through the SDK. A name on
//! standard input kills that client, with no goodbye. The end of the input ends them all.

use std::{
    collections::HashMap,
    env,
    error::Error,
    io,
    sync::mpsc::{self, TryRecvError},
    thread,
    time::{Duration, Instant},
};

use phiwatch::client::{Builder, Heartbeat};

/// The clients take turns, so that their beats are spread evenly over each second.
const TURNS: usize = 100;
const TURN: Duration = Duration::from_millis(10);

fn main() -> Result<(), Box<dyn Error>> {
    let args: Vec<_> = env::args().skip(1).collect();
    let [relayed, relay_count, plain, servers @ ..] = &args[..] else {
        return Err("usage: crowd RELAYED RELAYS PLAIN SERVER...".into());
    };
    let relayed: usize = relayed.parse()?;
    let plain: usize = plain.parse()?;
    let mut relays = Vec::new();
    for n in 0..relay_count.parse()? {
        relays.push(builder(format!("relay-{n}"), n, servers).start_relay()?);
    }

    let mut turns: Vec<_> = (0..TURNS).map(|_| HashMap::new()).collect();
    for (n, relay) in (0..relayed).zip(relays.iter().cycle()) {
        let id = format!("relayed-{n}");
        let client = relay.client(&id, None::<(&str, &str)>)?;
        turns[n / relays.len() % TURNS].insert(id, client);
    }

    let (kill, kills) = mpsc::channel();
    thread::spawn(move || {
        for id in io::stdin().lines().map_while(Result::ok) {
            if kill.send(id).is_err() {
                break;
            }
        }
    });
    let mut streams = HashMap::new();
    let mut unstarted = 0..plain;
    let mut due = Instant::now();
    for turn in (0..TURNS).cycle() {
        if let Some(n) = unstarted.next() {
            let id = format!("plain-{n}");
            streams.insert(id.clone(), builder(id, n, servers).start()?);
        }
        loop {
            match kills.try_recv() {
                Ok(id) => {
                    streams.remove(&id);
                    for clients in &mut turns {
                        clients.remove(&id);
                    }
                }
                Err(TryRecvError::Empty) => break,
                Err(TryRecvError::Disconnected) => return Ok(()),
            }
        }
        for client in turns[turn].values() {
            client.beat();
        }
        due += TURN;
        thread::sleep(due.saturating_duration_since(Instant::now()));
    }
    Ok(())
}

/// Enters by the `nth` server, and fails over to the others: forwards or backwards, by turns.
fn builder(id: String, nth: usize, servers: &[String]) -> Builder {
    let mut order = servers.to_vec();
    if let Some(first) = nth.checked_rem(servers.len()) {
        order.rotate_left(first);
        if nth / servers.len() % 2 == 1 {
            order[1..].reverse();
        }
    }
    order.into_iter().fold(Heartbeat::builder(id), Builder::server)
}
