//! Where a monitor is, and how to reach it.

use std::{error::Error as StdError, fmt, time::Duration};

use http::Uri;
use tonic::{
    Status,
    service::interceptor::InterceptedService,
    transport::{Channel, Endpoint},
};

use super::{
    credentials::{Bearer, Credentials},
    error::Error,
};

pub(crate) const DEFAULT_SERVER: &str = "127.0.0.1:7468";

const DEFAULT_PORT: u16 = 7468;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

/// A connection to a monitor, with the caller's credentials.
pub(crate) type Connection = InterceptedService<Channel, Bearer>;

/// One monitor's address, and the credentials for it.
#[derive(Clone, Debug)]
pub(crate) struct Server {
    uri: Uri,
    credentials: Credentials,
}

impl Server {
    /// Reads `http://host:port` or `https://host:port`. A bare `host` or `host:port` will do, and
    /// means TLS if the credentials name a certificate.
    pub(crate) fn new(url: &str, credentials: &Credentials) -> Result<Self, Error> {
        let invalid = |problem| Error::Invalid(format!("{url:?} {problem}"));
        let malformed = || invalid("is not a server's URL: write one like http://127.0.0.1:7468");
        let uri: Uri = url.trim().parse().map_err(|_| malformed())?;
        let authority = uri.authority().filter(|authority| !authority.host().is_empty());
        let authority = authority.ok_or_else(malformed)?;
        let has_port = authority.as_str() != authority.host();
        let usual = if credentials.wants_tls() { "https" } else { "http" };
        let full = match uri.scheme_str() {
            _ if has_port && authority.port().is_none() => return Err(malformed()),
            None if has_port => format!("{usual}://{authority}"),
            None => format!("{usual}://{authority}:{DEFAULT_PORT}"),
            Some("http") if credentials.wants_tls() => {
                return Err(invalid(
                    "would not use the certificates that were given: write https://",
                ));
            }
            Some(scheme @ ("http" | "https")) => format!("{scheme}://{authority}"),
            Some(_) => return Err(malformed()),
        };
        let uri = full.parse().map_err(|_| malformed())?;
        let server = Self { uri, credentials: credentials.clone() };
        if !credentials.may_come_later {
            server.prepare().map_err(|error| Error::Invalid(root_cause(&*error)))?;
        }
        Ok(server)
    }

    /// Makes a new connection.
    pub(crate) async fn connect(&self) -> Result<Connection, Status> {
        let (endpoint, bearer) = self.prepare().map_err(|error| unreachable(&*error))?;
        let channel = tokio::time::timeout(CONNECT_TIMEOUT, endpoint.connect()).await;
        let channel = channel.map_err(|_| Status::unavailable("no connection in 3 s"))?;
        Ok(InterceptedService::new(channel.map_err(|error| unreachable(&error))?, bearer))
    }

    /// A connection that is made when it is needed, and made again when it has gone dead.
    #[cfg(feature = "server")]
    pub(crate) fn connect_lazily(&self) -> Result<Connection, Status> {
        let (endpoint, bearer) = self.prepare().map_err(|error| unreachable(&*error))?;
        let endpoint = endpoint
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(Duration::from_secs(1))
            .keep_alive_timeout(CONNECT_TIMEOUT);
        Ok(InterceptedService::new(endpoint.connect_lazy(), bearer))
    }

    fn prepare(&self) -> Result<(Endpoint, Bearer), Box<dyn StdError + Send + Sync>> {
        let mut endpoint = Endpoint::from(self.uri.clone());
        if self.uri.scheme_str() == Some("https") {
            let host = self.uri.host().unwrap_or_default().trim_matches(['[', ']']);
            endpoint = endpoint.tls_config(self.credentials.tls(host)?)?;
        }
        Ok((endpoint, self.credentials.bearer()?))
    }
}

fn unreachable(error: &dyn StdError) -> Status {
    Status::unavailable(root_cause(error))
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.uri.to_string().trim_end_matches('/'))
    }
}

/// A failed call in one line: what the monitor said, or else what the network did.
pub(crate) fn describe(status: &Status) -> String {
    match status.source() {
        Some(source) => root_cause(source),
        None if status.message().is_empty() => status.code().description().to_owned(),
        None => status.message().to_owned(),
    }
}

fn root_cause(error: &dyn StdError) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_may_leave_out_the_scheme_and_the_port() {
        let read = |url| Server::new(url, &Credentials::default()).unwrap().to_string();
        assert_eq!(read("monitor"), "http://monitor:7468");
        assert_eq!(read("[::1]:9"), "http://[::1]:9");
        assert_eq!(read("http://monitor:9/"), "http://monitor:9");
        for bad in ["", "ftp://monitor", "http://", "a b", ":9", "monitor:99999"] {
            assert!(Server::new(bad, &Credentials::default()).is_err(), "{bad}");
        }
    }
}
