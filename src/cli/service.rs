//! The flags that start a server, and its life from start to stop signal.

use std::{net::SocketAddr, path::PathBuf, pin::pin};

use clap::builder::FalseyValueParser;
use tokio::signal::unix::{SignalKind, signal};

use super::{logging::LoggingArgs, signals::stop_signal};
use crate::{
    config::{Config, Overrides, Tls, TlsFiles},
    server::{Server, Upstream},
};

/// What a monitor and a relay have in common.
#[derive(Debug, clap::Args)]
pub(super) struct ServiceArgs {
    /// The config file, which SIGHUP reads again; without one, every setting has its default
    #[arg(long, env = "PHIWATCH_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    listen: ListenArgs,
    #[command(flatten)]
    security: SecurityArgs,
    #[command(flatten)]
    logging: LoggingArgs,
}

impl ServiceArgs {
    /// Serves until a signal says to stop. `more` is what the subcommand's own flags set.
    pub(super) async fn run(
        &self,
        more: Overrides,
        upstream: Option<Upstream>,
    ) -> anyhow::Result<()> {
        let config = self.load(&more)?;
        let _logs = self.logging.start()?;
        let mut stop = pin!(stop_signal()?);
        let mut hangup = signal(SignalKind::hangup())?;
        // A limit on file sizes should fail the write, as a full disk does, and not end the process.
        let _too_large = signal(SignalKind::from_raw(nix::libc::SIGXFSZ))?;
        let server = tokio::select! {
            server = Server::start(config, upstream) => server?,
            () = &mut stop => return Ok(()),
        };
        let mut failure = pin!(server.failure());
        let outcome = loop {
            tokio::select! {
                _ = hangup.recv() => server.reload(|| self.load(&more)).await,
                () = &mut stop => break Ok(()),
                error = &mut failure => break Err(error.into()),
            }
        };
        server.stop().await;
        outcome
    }

    fn load(&self, more: &Overrides) -> anyhow::Result<Config> {
        let SecurityArgs { tls_cert, tls_key, tls_client_ca, insecure } = &self.security;
        let files = |(cert, key)| TlsFiles { cert, key, client_ca: tls_client_ca.clone() };
        let overrides = Overrides {
            grpc_listen: self.listen.grpc_listen,
            http_listen: self.listen.http_listen,
            insecure: *insecure,
            tls: tls_cert.clone().zip(tls_key.clone()).map(files).map(Tls::load).transpose()?,
            ..more.clone()
        };
        Ok(Config::load(self.config.as_deref(), &overrides)?)
    }
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Security")]
struct SecurityArgs {
    /// Serve TLS with this certificate chain, in PEM
    #[arg(long, env = "PHIWATCH_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's key, in PEM
    #[arg(long, env = "PHIWATCH_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Ask clients for certificates from these authorities, in PEM
    #[arg(long, env = "PHIWATCH_TLS_CLIENT_CA", value_name = "FILE", requires = "tls_cert")]
    tls_client_ca: Option<PathBuf>,
    /// Listen beyond loopback even with no authentication
    #[arg(long, env = "PHIWATCH_INSECURE", value_parser = FalseyValueParser::new())]
    insecure: bool,
}

#[derive(Debug, clap::Args)]
pub(super) struct ListenArgs {
    /// Where to take heartbeats and queries [default: 127.0.0.1:7468]
    #[arg(long, env = "PHIWATCH_GRPC_LISTEN", value_name = "IP:PORT")]
    grpc_listen: Option<SocketAddr>,
    /// Where to serve metrics and probes [default: 127.0.0.1:7469]
    #[arg(long, env = "PHIWATCH_HTTP_LISTEN", value_name = "IP:PORT")]
    http_listen: Option<SocketAddr>,
}

impl ListenArgs {
    pub(super) fn overrides(&self) -> Overrides {
        Overrides {
            grpc_listen: self.grpc_listen,
            http_listen: self.http_listen,
            ..Overrides::default()
        }
    }
}
