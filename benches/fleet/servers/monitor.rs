//! `phiwatch serve`, with its store on.

use std::{
    fs,
    net::SocketAddr,
    path::{self, Path},
    process::Command,
    time::{Duration, Instant},
};

use anyhow::Context;
use nix::sys::signal::Signal;
use phiwatch::api::{
    GetSuspicionRequest, Suspicion, suspicion_service_client::SuspicionServiceClient,
};
use tempfile::TempDir;
use tonic::transport::Channel;

use super::channel::connect;
use crate::{
    metrics::{self, Metrics},
    process::{Process, ResourceLimits, free_address},
};

pub type Queries = SuspicionServiceClient<Channel>;

/// How a monitor differs from the default.
#[derive(Clone, Debug, Default)]
pub struct Setup {
    /// The text of its config file.
    pub config: String,
    pub flags: Vec<String>,
    pub resources: ResourceLimits,
}

pub struct Monitor {
    pub process: Process,
    pub grpc: SocketAddr,
    pub http: SocketAddr,
    command: Command,
    folder: TempDir,
}

impl Monitor {
    /// Returns once it is ready.
    pub async fn start(binary: &Path, setup: &Setup) -> anyhow::Result<Self> {
        let grpc = free_address();
        let http = free_address();
        let folder = TempDir::new()?;
        fs::write(folder.path().join("phiwatch.toml"), &setup.config)?;
        let mut command = setup.resources.command(path::absolute(binary)?);
        command.args(["serve", "--config", "phiwatch.toml", "--data-dir", "data"]);
        command.args([format!("--grpc-listen={grpc}"), format!("--http-listen={http}")]);
        let process = Process::spawn("phiwatch", command.args(&setup.flags), folder.path())?;
        let mut monitor = Self { process, grpc, http, command, folder };
        monitor.until_ready().await?;
        Ok(monitor)
    }

    /// Ends it by `signal`, and gives the time from its next start until `/readyz` says 200.
    pub async fn restart(&mut self, signal: Signal) -> anyhow::Result<Duration> {
        self.process.end(signal)?;
        let began = Instant::now();
        self.process = Process::spawn("phiwatch", &mut self.command, self.folder.path())?;
        self.until_ready().await?;
        Ok(began.elapsed())
    }

    async fn until_ready(&mut self) -> anyhow::Result<()> {
        self.process.until(async || metrics::get(self.http, "/readyz").await.is_ok()).await
    }

    /// A new connection.
    pub async fn channel(&self) -> anyhow::Result<Channel> {
        connect(self.grpc).await
    }

    pub async fn queries(&self) -> anyhow::Result<Queries> {
        Ok(Queries::new(self.channel().await?))
    }

    pub async fn metrics(&self) -> anyhow::Result<Metrics> {
        Metrics::scrape(self.http).await
    }

    /// The bytes in its data folder.
    pub fn store_size(&self) -> anyhow::Result<f64> {
        let mut size = 0;
        for file in fs::read_dir(self.folder.path().join("data"))? {
            size += file?.metadata()?.len();
        }
        Ok(size as f64)
    }

    pub async fn ask(mut queries: Queries, client_id: String) -> anyhow::Result<Suspicion> {
        let request = GetSuspicionRequest { client_id, ..Default::default() };
        queries.get_suspicion(request).await?.into_inner().suspicion.context("an empty answer")
    }
}
