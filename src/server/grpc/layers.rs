//! The tower layers that every call passes through.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
    time::Instant,
};

use axum::{
    body::{Body, Bytes},
    extract::Request,
    http::HeaderMap,
    middleware::Next,
    response::Response,
};
use http_body::Frame;
use metrics::{gauge, histogram};
use tonic::Code;
use tracing::{Instrument, Span};

use super::methods::Method;
use crate::server::{
    net::ConnectionInfo,
    telemetry::{self, GaugeGuard, REQUEST_DURATION, STREAMS},
};

/// Puts the call in a span that names its method and peer.
pub(super) async fn trace(request: Request, next: Next) -> Response {
    let method = Method::at(request.uri().path()).name;
    let peer = request
        .extensions()
        .get()
        .map(|peer: &ConnectionInfo| tracing::field::display(peer.address));
    next.run(request).instrument(tracing::debug_span!("call", method, peer)).await
}

/// Counts the call while it lasts, and by its status when it ends.
pub(super) async fn measure(request: Request, next: Next) -> Response {
    let method = Method::at(request.uri().path()).name;
    let began = Instant::now();
    let mut call = Call {
        method,
        code: Code::Cancelled,
        span: Span::current(),
        _open: GaugeGuard::new(gauge!(STREAMS, "method" => method)),
    };
    let response = next.run(request).await;
    histogram!(REQUEST_DURATION, "method" => method).record(began.elapsed());
    call.note_status(response.headers());
    response.map(|body| Body::new(Measured { body, call }))
}

/// A call in progress. One that is dropped before its status is sent was cancelled.
struct Call {
    method: &'static str,
    code: Code,
    span: Span,
    _open: GaugeGuard,
}

impl Call {
    fn note_status(&mut self, headers: &HeaderMap) {
        if let Some(status) = headers.get("grpc-status") {
            self.code = Code::from_bytes(status.as_bytes());
        }
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        telemetry::count_request(self.method, self.code);
        tracing::debug!(parent: &self.span, code = ?self.code, "call ended");
    }
}

/// A response body that finds the call's status in its trailers.
struct Measured {
    body: Body,
    call: Call,
}

impl http_body::Body for Measured {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx));
        if let Some(trailers) = frame.as_ref().and_then(|f| f.as_ref().ok()?.trailers_ref()) {
            self.call.note_status(trailers);
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }
}
