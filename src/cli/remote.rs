//! How the subcommands reach a monitor, and what they say when they cannot.

use std::{
    io::{self, Write},
    path::PathBuf,
    time::Duration,
};

use anyhow::anyhow;
use tonic::{Code, Response, Status};

use crate::{
    api::{
        ListSuspicionsRequest, Suspicion, admin_service_client::AdminServiceClient,
        suspicion_service_client::SuspicionServiceClient,
    },
    client::{Connection, Credentials, DEFAULT_SERVER, Server, describe},
};

/// How long a monitor may take to answer.
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Connection")]
pub(super) struct RemoteArgs {
    /// A monitor's gRPC address; repeat it to fail over among several
    #[arg(
        long,
        env = "PHIWATCH_SERVER",
        value_name = "URL",
        value_delimiter = ',',
        default_value = DEFAULT_SERVER
    )]
    pub(super) server: Vec<String>,
    /// A file that holds a bearer token
    #[arg(long, env = "PHIWATCH_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The authorities to trust, in PEM, in place of the system's
    #[arg(long, env = "PHIWATCH_CA_FILE", value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// A client certificate, in PEM
    #[arg(long, env = "PHIWATCH_CERT_FILE", value_name = "FILE", requires = "key_file")]
    cert_file: Option<PathBuf>,
    /// The client certificate's key, in PEM
    #[arg(long, env = "PHIWATCH_KEY_FILE", value_name = "FILE", requires = "cert_file")]
    key_file: Option<PathBuf>,
}

impl RemoteArgs {
    pub(super) fn credentials(&self) -> Credentials {
        Credentials {
            ca_file: self.ca_file.clone(),
            identity: self.cert_file.clone().zip(self.key_file.clone()),
            token_file: self.token_file.clone(),
            ..Credentials::default()
        }
    }

    /// Connects to the first monitor that answers.
    pub(super) async fn connect(&self) -> anyhow::Result<Remote> {
        let mut outcome = Err(anyhow!("--server is empty"));
        for url in &self.server {
            outcome = Remote::connect(Server::new(url, &self.credentials())?).await;
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }
}

/// A connection to a monitor.
pub(super) struct Remote {
    server: Server,
    channel: Connection,
}

impl Remote {
    pub(super) async fn connect(server: Server) -> anyhow::Result<Self> {
        let channel = server.connect().await.map_err(|status| explain(&server, &status))?;
        Ok(Self { server, channel })
    }

    pub(super) fn suspicions(&self) -> SuspicionServiceClient<Connection> {
        SuspicionServiceClient::new(self.channel.clone())
    }

    pub(super) fn admin(&self) -> AdminServiceClient<Connection> {
        AdminServiceClient::new(self.channel.clone())
    }

    /// The answer to `call`, or one line on why there is none.
    pub(super) async fn answer<T>(
        &self,
        call: impl Future<Output = Result<Response<T>, Status>>,
    ) -> anyhow::Result<T> {
        let outcome = tokio::time::timeout(TIMEOUT, call).await;
        let outcome = outcome.unwrap_or_else(|_| Err(Status::unavailable("no answer in 10 s")));
        outcome.map(Response::into_inner).map_err(|status| explain(&self.server, &status))
    }

    /// Every page of a listing.
    pub(super) async fn list(
        &self,
        mut request: ListSuspicionsRequest,
    ) -> anyhow::Result<Vec<Suspicion>> {
        request.page_size = 1000;
        let mut all = Vec::new();
        let mut partial = false;
        loop {
            let page = self.answer(self.suspicions().list_suspicions(request.clone())).await?;
            all.extend(page.suspicions);
            partial |= page.partial;
            if page.next_page_token.is_empty() {
                note_if_degraded(false, partial)?;
                return Ok(all);
            }
            request.page_token = page.next_page_token;
        }
    }
}

/// Says what is wrong with an answer, if anything.
pub(super) fn note_if_degraded(is_catching_up: bool, partial: bool) -> io::Result<()> {
    if is_catching_up {
        writeln!(io::stderr(), "note: the monitor is catching up, so it is slow to raise a level")?;
    }
    if partial {
        writeln!(io::stderr(), "note: this answer is partial, as some monitors cannot be reached")?;
    }
    Ok(())
}

fn explain(server: &Server, status: &Status) -> anyhow::Error {
    let cause = describe(status);
    let is_network = std::error::Error::source(status).is_some();
    if is_network || matches!(status.code(), Code::Unavailable | Code::Unknown) {
        anyhow!(
            "cannot reach a monitor at {server}: {cause}; \
             start one with `phiwatch serve`, or give its gRPC address with --server"
        )
    } else if status.code() == Code::Unauthenticated {
        anyhow!("{cause}, with --token-file or --cert-file")
    } else {
        anyhow!(cause)
    }
}
