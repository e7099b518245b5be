//! Answers a scrape, without keeping the threads that read beats waiting.

use std::{convert::Infallible, io::Write, sync::Arc};

use axum::{
    body::{Body, Bytes},
    extract::State,
    http::{HeaderMap, header},
    response::{AppendHeaders, IntoResponse},
};
use flate2::{Compression, write::GzEncoder};
use futures_util::{StreamExt, stream};
use tokio::sync::Mutex;

use super::{Collector, exposition::Exposition};
use crate::{fleet::Fleet, server::telemetry::Recorder};

const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

const CHUNK_BYTES: usize = 128 << 10;

pub(crate) struct Scraper {
    fleet: Arc<Fleet>,
    collectors: Vec<Box<dyn Collector>>,
    /// Scrapes take turns, so that many at once cost no more memory or cores than one.
    recorder: Arc<Mutex<Recorder>>,
}

impl Scraper {
    pub(crate) fn new(
        fleet: Arc<Fleet>,
        collectors: Vec<Box<dyn Collector>>,
        recorder: Recorder,
    ) -> Self {
        Self { fleet, collectors, recorder: Arc::new(Mutex::new(recorder)) }
    }
}

pub(crate) async fn scrape(
    State(scraper): State<Arc<Scraper>>,
    sent: HeaderMap,
) -> impl IntoResponse {
    let gzip = accepts_gzip(&sent);
    let recorder = scraper.recorder.clone().lock_owned().await;
    let fleet = scraper.fleet.clone();
    let body = fleet.scan(move |fleet| {
        let mut out = Exposition::default();
        for collector in &scraper.collectors {
            collector.collect(fleet, &mut out);
        }
        let parts = out.into_parts().into_iter().chain([recorder.render()]).map(Bytes::from);
        if gzip { chunks([compress(chunks(parts))]) } else { chunks(parts) }
    });
    let body = body.await;
    let length = [(header::CONTENT_LENGTH, body.iter().map(Bytes::len).sum::<usize>())];
    // One long write would keep its thread from the beats.
    let body = stream::iter(body).then(async |chunk| {
        tokio::task::yield_now().await;
        Ok::<_, Infallible>(chunk)
    });
    let headers = [(header::CONTENT_TYPE, CONTENT_TYPE), (header::VARY, "accept-encoding")];
    let encoding = AppendHeaders(gzip.then_some((header::CONTENT_ENCODING, "gzip")));
    (headers, length, encoding, Body::from_stream(body))
}

fn chunks(parts: impl IntoIterator<Item = Bytes>) -> Vec<Bytes> {
    let split = |part: Bytes| {
        part.chunks(CHUNK_BYTES).map(|chunk| part.slice_ref(chunk)).collect::<Vec<_>>()
    };
    parts.into_iter().flat_map(split).collect()
}

fn accepts_gzip(sent: &HeaderMap) -> bool {
    let values = sent.get_all(header::ACCEPT_ENCODING).iter().filter_map(|v| v.to_str().ok());
    values.flat_map(|value| value.split(',')).any(|coding| {
        let (name, quality) = coding.split_once(';').unwrap_or((coding, ""));
        let refused = quality.trim().strip_prefix("q=").is_some_and(|q| q.parse() == Ok(0.0));
        name.trim().eq_ignore_ascii_case("gzip") && !refused
    })
}

fn compress(chunks: Vec<Bytes>) -> Bytes {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    for chunk in chunks {
        std::thread::yield_now();
        encoder.write_all(&chunk).expect("writing to memory cannot fail");
    }
    encoder.finish().expect("writing to memory cannot fail").into()
}
