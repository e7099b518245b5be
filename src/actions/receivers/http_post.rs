//! HTTP POST. Only 2xx succeeds, and no redirect is followed.

use std::{
    error::Error,
    time::{Duration, SystemTime},
};

use http::{Request, Uri, header};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Bytes;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::{
    client::legacy::{Client, connect::HttpConnector},
    rt::{TokioExecutor, TokioTimer},
};
use tokio::sync::OnceCell;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use super::failure::{Failure, FailureKind};
use crate::{config::crypto, secret::Secret};

/// How much of a response is read, which lets its connection be used again.
const MAX_RESPONSE_BYTES: usize = 64 << 10;

/// JSON, and the headers that go with it.
pub(super) struct Message {
    pub(super) headers: Vec<(&'static str, String)>,
    pub(super) body: String,
}

#[derive(Debug, Default)]
pub(super) struct HttpClient(OnceCell<Client<HttpsConnector<HttpConnector>, Full<Bytes>>>);

impl HttpClient {
    pub(super) async fn post(&self, url: &Secret, message: Message) -> Result<(), Failure> {
        let uri: Uri = url.expose().parse().map_err(Failure::new)?;
        let host = uri.authority().map(ToString::to_string).unwrap_or_default();
        let client = self.0.get_or_try_init(|| tokio::task::spawn_blocking(client)).await;

        let mut request = Request::post(uri)
            .header(header::CONTENT_TYPE, "application/json")
            .header(header::USER_AGENT, concat!("phiwatch/", env!("CARGO_PKG_VERSION")));
        for (name, value) in message.headers {
            request = request.header(name, value);
        }
        let request = request.body(message.body.into()).map_err(Failure::new)?;
        let response = client.map_err(Failure::new)?.request(request).await.map_err(|error| {
            let cause = std::iter::successors(Some(&error as &dyn Error), |&error| error.source());
            let kind =
                if error.is_connect() { FailureKind::Unavailable } else { FailureKind::Unknown };
            Failure::of_kind(
                kind,
                format!("cannot reach {host}: {}", cause.last().unwrap_or(&error)),
            )
        })?;

        let (head, body) = response.into_parts();
        let rest = Limited::new(body, MAX_RESPONSE_BYTES).collect();
        let _ = tokio::time::timeout(Duration::from_millis(100), rest).await;
        if head.status.is_success() {
            return Ok(());
        }
        let asked = head.headers.get(header::RETRY_AFTER).and_then(|value| value.to_str().ok());
        let mut failure = Failure::of_kind(
            FailureKind::of_status(head.status),
            format!("{host} answered {}", head.status),
        );
        failure.retry_after = asked.and_then(retry_after).unwrap_or_default();
        Err(failure)
    }
}

/// A client that trusts the system's authorities. It blocks to read them.
fn client() -> Client<HttpsConnector<HttpConnector>, Full<Bytes>> {
    // A system with no authorities can still speak plain HTTP.
    let with_none = |_| {
        let tls =
            ClientConfig::builder_with_provider(crypto()).with_safe_default_protocol_versions();
        let tls = tls.expect("ring supports the default versions");
        let tls = tls.with_root_certificates(RootCertStore::empty()).with_no_client_auth();
        HttpsConnectorBuilder::new().with_tls_config(tls)
    };
    let builder = HttpsConnectorBuilder::new().with_provider_and_native_roots(crypto());
    let connector = builder.unwrap_or_else(with_none).https_or_http().enable_http1().build();
    Client::builder(TokioExecutor::new()).pool_timer(TokioTimer::new()).build(connector)
}

fn retry_after(value: &str) -> Option<Duration> {
    let until = || httpdate::parse_http_date(value).ok()?.duration_since(SystemTime::now()).ok();
    value.trim().parse().ok().map(Duration::from_secs).or_else(until)
}
