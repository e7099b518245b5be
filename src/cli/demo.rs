//! `phiwatch demo`: a real server and five real clients, of which one crashes and one hangs.

use std::{
    collections::BTreeMap,
    io::{self, IsTerminal, Write},
    thread,
    time::Duration,
};

use tokio::time::{Instant, sleep};

use super::{
    args::parse_duration, remote::Remote, service::ListenArgs, signals::stop_signal, status,
};
use crate::{
    api::ListSuspicionsRequest,
    client::{self, Heartbeat},
    config::{Config, Overrides},
    server::Server,
};

const INTERVAL: Duration = Duration::from_millis(500);
const FRAME: Duration = Duration::from_millis(100);
const JITTERY: &str = "mobile";

const CRASHING: &str = "billing";
const HANGING: &str = "search";
const CLIENTS: [&str; 5] = ["api", CRASHING, "cache", JITTERY, HANGING];

/// When the two fail.
const TROUBLE: Duration = Duration::from_secs(5);

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// How long to run [default: until Ctrl-C on a terminal, or else until both are dead]
    #[arg(long, env = "PHIWATCH_DURATION", value_parser = parse_duration)]
    duration: Option<Duration>,
    #[command(flatten)]
    listen: ListenArgs,
}

pub(super) async fn run(args: Args) -> anyhow::Result<()> {
    let stop = stop_signal()?;
    let overrides = Overrides { ephemeral: true, ..args.listen.overrides() };
    let server = Server::start(Config::load(None, &overrides)?, None).await?;
    let outcome = tokio::select! {
        outcome = run_clients(&server, args.duration) => outcome,
        () = stop => Ok(()),
    };
    server.stop().await;
    outcome
}

async fn run_clients(server: &Server, duration: Option<Duration>) -> anyhow::Result<()> {
    let url = format!("http://{}", server.grpc_address);
    let mut running = BTreeMap::new();
    for name in CLIENTS {
        running.insert(name, start(name, &url)?);
    }
    let remote = Remote::connect(client::Server::new(&url, &Default::default())?).await?;
    write!(io::stdout(), "{}", introduction(server))?;

    let began = Instant::now();
    let is_terminal = io::stdout().is_terminal();
    let mut caption = "All five are beating.".to_owned();
    let mut screen = Screen { is_terminal, ..Screen::default() };
    loop {
        sleep(FRAME).await;
        if began.elapsed() >= TROUBLE
            && let Some(crashed) = running.remove(CRASHING)
        {
            crashed.fail("the program exited with code 3").await?;
            caption = format!(
                "{CRASHING} has crashed, and said so. {HANGING} hangs, so only phi can tell."
            );
        }

        let mut all = remote.list(ListSuspicionsRequest::default()).await?;
        all.sort_by_key(|suspicion| std::cmp::Reverse(suspicion.severity));
        let frame = format!("{caption}\n{}", status::overview(&all));
        let summary = all.iter().map(|one| one.level.clone()).chain([caption.clone()]).collect();
        screen.show(&frame, summary)?;

        let dead = all.iter().filter(|suspicion| suspicion.level == "dead").count();
        if duration.map_or(!is_terminal && dead >= 2, |duration| began.elapsed() >= duration) {
            return Ok(());
        }
    }
}

fn start(name: &str, url: &str) -> Result<Heartbeat, client::Error> {
    let builder = Heartbeat::builder(name).server(url).interval(INTERVAL);
    let began = Instant::now();
    let hangs = move || {
        while began.elapsed() >= TROUBLE {
            thread::park();
        }
        true
    };
    let takes_a_while = || {
        thread::sleep(INTERVAL.mul_f64(0.7 * fastrand::f64()));
        true
    };
    match name {
        HANGING => builder.check(hangs).start(),
        JITTERY => builder.label("link", "jittery").check(takes_a_while).start(),
        _ => builder.start(),
    }
}

fn introduction(server: &Server) -> String {
    let grpc = server.grpc_address;
    let http = server.http_address;
    format!(
        "Five clients beat twice a second, and in five seconds one will crash and one will hang.\n\
         Meanwhile, from another terminal:\n\n  \
         grpcurl -plaintext -d '{{\"client_id\":\"billing\"}}' {grpc} \
         phiwatch.v1.SuspicionService/GetSuspicion\n  \
         grpcurl -plaintext {grpc} phiwatch.v1.SuspicionService/WatchSuspicions\n  \
         curl -s http://{http}/metrics | grep ^phiwatch_phi\n\n\
         The status page is at http://{http}/. \
         Ctrl-C ends the demo.\n\n"
    )
}

/// Redraws in place on a terminal. Anywhere else it prints a frame only when its summary changes.
#[derive(Default)]
struct Screen {
    is_terminal: bool,
    lines: usize,
    /// The levels and the caption of the last frame that was printed.
    summary: Vec<String>,
}

impl Screen {
    fn show(&mut self, frame: &str, summary: Vec<String>) -> io::Result<()> {
        let mut out = io::stdout().lock();
        if self.is_terminal {
            // Up a line for each one drawn, and erase down. Wrapping is off, to keep that count true.
            write!(out, "{}\r\x1b[J\x1b[?7l{frame}\x1b[?7h", "\x1b[A".repeat(self.lines))?;
            self.lines = frame.lines().count();
        } else if summary != self.summary {
            writeln!(out, "{frame}")?;
            self.summary = summary;
        }
        out.flush()
    }
}
