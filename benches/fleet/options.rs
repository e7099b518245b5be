//! The command line.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use clap::{ValueEnum, builder::RangedU64ValueParser};

/// Measures phiwatch from outside. Sizes and times that are not given are each scenario's own.
#[derive(Debug, clap::Parser)]
#[command(bin_name = "cargo bench --bench fleet --")]
pub struct Options {
    /// What to run [default: everything]
    scenarios: Vec<Scenario>,
    /// Run at tiny sizes, to show that everything works
    #[arg(long)]
    pub smoke: bool,
    /// The phiwatch to measure
    #[arg(long, value_name = "FILE", default_value = env!("CARGO_BIN_EXE_phiwatch"))]
    pub binary: PathBuf,
    /// Leave out etcd and the echo
    #[arg(long)]
    pub alone: bool,
    /// How many clients; for `scale`, the most
    #[arg(long, value_parser = count())]
    clients: Option<usize>,
    /// How many connections they share [default: 50, or 8 through Relay]
    #[arg(long, value_parser = count())]
    connections: Option<usize>,
    /// The time between a client's beats
    #[arg(long, value_parser = time)]
    interval: Option<Duration>,
    /// Beats in a batch, through Relay
    #[arg(long, value_parser = count())]
    batch: Option<usize>,
    /// How long to beat before measuring, once all clients have joined [default: 10s]
    #[arg(long, value_parser = time)]
    warm_up: Option<Duration>,
    /// How long each measurement lasts; for `memory`, 300 intervals
    #[arg(long, value_parser = time)]
    duration: Option<Duration>,
    /// How many samples a median is taken from [default: 5]
    #[arg(long, value_parser = count())]
    samples: Option<usize>,
    /// For `lateness`: beat through Relay, and not on a stream each
    #[arg(long)]
    pub relayed: bool,
    /// For `freezes`: how long each lasts [default: 500ms,2s,10s,60s]
    #[arg(long, value_parser = time, value_delimiter = ',')]
    freezes: Option<Vec<Duration>>,
    /// `cargo bench` passes this.
    #[arg(long, hide = true)]
    pub bench: bool,
    #[arg(long, hide = true)]
    pub serve_echo: Option<SocketAddr>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Scenario {
    /// CPU beside etcd and the echo, with a connection for each client
    Each,
    /// CPU and memory beside them, over 50 connections
    Shared,
    /// CPU beside etcd, when only every tenth beat is acknowledged
    Quiet,
    /// Memory beside etcd and the echo, after 300 beats a stream
    Memory,
    /// 100,000 multiplexed streams for five minutes
    Streams,
    /// 1,000,000 clients through Relay
    Relay,
    /// The most beats a second through Relay, on one core and on two
    Ceiling,
    /// The cost of a beat and of a page, from 10,000 to 1,000,000 clients
    Scale,
    /// How late transitions come, and how long GetSuspicion takes, at 100,000 clients
    Lateness,
    /// A scrape of 100,000 clients
    Scrape,
    /// A restart with 1,000,000 stored clients
    Restart,
    /// SIGSTOP under 1,000 clients of the SDK
    Freezes,
    /// Memory and the store's size while ids and connections churn
    Soak,
    /// Several times each limit, under a memory cap
    Limits,
}

fn count() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=9_999_999)
}

fn time(text: &str) -> anyhow::Result<Duration> {
    let time = humantime::parse_duration(text)?;
    anyhow::ensure!(time >= Duration::from_millis(1), "use at least 1ms");
    Ok(time)
}

impl Options {
    pub fn scenarios(&self) -> &[Scenario] {
        if self.scenarios.is_empty() { Scenario::value_variants() } else { &self.scenarios }
    }

    pub fn clients(&self, full: usize) -> usize {
        self.choose(self.clients, full, 100)
    }

    pub fn connections(&self, full: usize) -> usize {
        self.choose(self.connections, full, 4)
    }

    pub fn interval(&self, full: Duration) -> Duration {
        self.choose(self.interval, full, Duration::from_millis(100))
    }

    pub fn batch(&self, full: usize) -> usize {
        self.choose(self.batch, full, 10)
    }

    pub fn warm_up(&self) -> Duration {
        self.choose(self.warm_up, Duration::from_secs(10), Duration::from_millis(200))
    }

    pub fn duration(&self, full: Duration) -> Duration {
        self.choose(self.duration, full, Duration::from_millis(400))
    }

    pub fn samples(&self) -> usize {
        self.choose(self.samples, 5, 1)
    }

    pub fn freezes(&self) -> Vec<Duration> {
        let full = [500, 2_000, 10_000, 60_000].map(Duration::from_millis);
        self.choose(self.freezes.clone(), full.into(), full[..1].into())
    }

    fn choose<T>(&self, given: Option<T>, full: T, smoke: T) -> T {
        given.unwrap_or(if self.smoke { smoke } else { full })
    }
}
