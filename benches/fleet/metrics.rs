//! Reads the monitor's HTTP pages.

use std::net::SocketAddr;

use anyhow::ensure;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

/// Asks for `path`, and gives the rest of the response if its status is 200.
pub async fn get(address: SocketAddr, path: &str) -> anyhow::Result<TcpStream> {
    let mut socket = TcpStream::connect(address).await?;
    socket.write_all(format!("GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n").as_bytes()).await?;
    let mut status = [0; "HTTP/1.0 200".len()];
    socket.read_exact(&mut status).await?;
    ensure!(status.ends_with(b"200"), "{path} gave {}", String::from_utf8_lossy(&status));
    Ok(socket)
}

/// One scrape.
pub struct Metrics(String);

impl Metrics {
    pub async fn scrape(address: SocketAddr) -> anyhow::Result<Self> {
        let mut text = String::new();
        get(address, "/metrics").await?.read_to_string(&mut text).await?;
        text.drain(..text.find("\r\n\r\n").unwrap_or_default());
        Ok(Self(text))
    }

    pub fn series(&self) -> impl Iterator<Item = &str> {
        self.0.lines().filter(|line| !line.is_empty() && !line.starts_with('#'))
    }

    /// The sum of the series whose line begins with `start`. There must be one.
    pub fn sum(&self, start: &str) -> anyhow::Result<f64> {
        let lines = self.series().filter(|line| line.starts_with(start));
        let values: Vec<f64> = lines.filter_map(|l| l.rsplit(' ').next()?.parse().ok()).collect();
        ensure!(!values.is_empty(), "the scrape has no {start}");
        Ok(values.iter().sum())
    }

    pub fn clients(&self) -> anyhow::Result<usize> {
        Ok(self.sum("phiwatch_clients{")? as usize)
    }

    /// Transitions to any level of suspicion.
    pub fn alarms(&self) -> anyhow::Result<f64> {
        let to = |level| self.sum(&format!("phiwatch_transitions_total{{level=\"{level}\""));
        Ok(self.sum("phiwatch_transitions_total")? - to("healthy")? - to("departed")?)
    }

    /// Seconds of excused time, which the monitor counts against no client.
    pub fn excused(&self) -> anyhow::Result<f64> {
        self.sum("phiwatch_doubted_seconds_total")
    }
}
