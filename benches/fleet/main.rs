//! Measures the server from outside, beside etcd and a bare tonic echo. It needs Linux.
//!
//! `cargo bench --bench fleet -- --help` lists the scenarios. Results go to standard output as
//! Markdown. A missed target is reported; only something that does not work fails the command.

mod cores;
mod load;
mod metrics;
mod options;
mod process;
mod report;
mod scenarios;
mod servers;
mod watcher;

use anyhow::{bail, ensure};
use clap::Parser;
use nix::sys::resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

use options::Options;

fn main() -> anyhow::Result<()> {
    let options = Options::parse();
    if let Some(address) = options.serve_echo {
        return servers::echo::serve(address);
    }
    // `cargo test --all-targets` runs this too, with neither flag.
    if !options.bench && !options.smoke {
        return Ok(());
    }
    let (_, files) = getrlimit(RLIMIT_NOFILE)?;
    setrlimit(RLIMIT_NOFILE, files, files)?;
    cores::take_the_last()?;

    // A signal drops the scenario, and with it the processes and folders that it made.
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let mut terminate = signal(SignalKind::terminate())?;
        tokio::select! {
            outcome = run(&options) => outcome,
            _ = tokio::signal::ctrl_c() => bail!("interrupted"),
            _ = terminate.recv() => bail!("terminated"),
        }
    })
}

async fn run(options: &Options) -> anyhow::Result<()> {
    println!("{}\n", cores::describe()?);
    if options.smoke {
        println!("This is a smoke run, so its figures and verdicts mean nothing.\n");
    }
    let mut failed = Vec::new();
    for &scenario in options.scenarios() {
        let began = std::time::Instant::now();
        if let Err(error) = scenarios::run(scenario, options).await {
            println!("**{scenario:?} failed: {error:#}**\n");
            failed.push(scenario);
        }
        eprintln!("{scenario:?} took {:.0?}", began.elapsed());
    }
    ensure!(failed.is_empty(), "these scenarios failed: {failed:?}");
    Ok(())
}
