//! The metrics of calls and connections: their names, their help, and the ways to move them.
//!
//! The fleet has counters of its own, and `http::metrics` reads the rest at each scrape.

use std::sync::LazyLock;

use metrics::{Counter, counter, describe_counter, describe_gauge, describe_histogram, gauge};
use metrics_exporter_prometheus::{BuildError, PrometheusBuilder, PrometheusHandle};
use tonic::Code;

use crate::fleet;

/// Declares each metric once: a constant for its name, and its help text.
macro_rules! catalogue {
    ($($describe:ident $constant:ident $name:literal $help:literal;)*) => {
        $(pub(super) const $constant: &str = $name;)*

        fn describe() {
            $($describe!($name, $help);)*
        }
    };
}

catalogue! {
    describe_gauge BUILD_INFO "phiwatch_build_info"
        "Always 1, with the server's version as a label.";
    describe_counter HEARTBEATS "phiwatch_heartbeats_total"
        "Heartbeats accepted.";
    describe_counter IGNORED "phiwatch_heartbeats_ignored_total"
        "Accepted heartbeats that were repeats or stale, and so no sign of life.";
    describe_counter ACKS_DROPPED "phiwatch_acks_dropped_total"
        "Acknowledgements dropped because the client did not read them.";
    describe_counter REJECTIONS "phiwatch_rejections_total"
        "Beats, calls and connections turned away, by reason.";
    describe_gauge RELOAD_OK "phiwatch_config_last_reload_successful"
        "0 if the last reload failed, so that the settings are not those of the file.";
    describe_gauge CONNECTIONS "phiwatch_connections"
        "Open connections, by protocol.";
    describe_gauge STREAMS "phiwatch_grpc_streams"
        "Calls in progress, by method.";
    describe_counter REQUESTS "phiwatch_grpc_requests_total"
        "Calls that have ended, by method and status code.";
    describe_histogram REQUEST_DURATION "phiwatch_grpc_response_seconds"
        "Time from a call's arrival until its response began, by method.";
}

const BUCKETS: [f64; 12] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1., 5., 30.];

/// Declares each reason once: a variant, and its label.
macro_rules! reasons {
    ($($variant:ident $label:literal,)*) => {
        /// Why something was turned away.
        #[derive(Clone, Copy, Debug)]
        pub(super) enum Rejection {
            $($variant,)*
        }

        const REASONS: &[&str] = &[$($label,)*];
    };
}

reasons! {
    Invalid "invalid",
    DuplicateId "duplicate_id",
    Unauthenticated "unauthenticated",
    Forbidden "forbidden",
    Handshake "handshake",
    Lagged "watcher_lagged",
    Clients "clients",
    Connections "connections",
    Streams "streams",
    Watchers "watchers",
    Thresholds "threshold_sets",
    Silences "silences",
    Relays "relays",
    BeatRate "beat_rate",
    MessageSize "message_size",
}

impl Rejection {
    pub(super) fn count(self) {
        counter!(REJECTIONS, "reason" => REASONS[self as usize]).increment(1);
    }
}

/// The process-wide metrics recorder.
#[derive(Clone, Debug)]
pub(super) struct Recorder(PrometheusHandle);

impl Recorder {
    pub(super) fn install() -> Result<Self, BuildError> {
        let handle = PrometheusBuilder::new().set_buckets(&BUCKETS)?.install_recorder()?;
        describe();
        fleet::register_metrics();
        gauge!(BUILD_INFO, "version" => env!("CARGO_PKG_VERSION")).set(1);
        gauge!(RELOAD_OK).set(1);
        // A counter that first appears at 1 shows no increase, so alerts would miss its first event.
        for name in [HEARTBEATS, IGNORED, ACKS_DROPPED] {
            counter!(name).increment(0);
        }
        for &reason in REASONS {
            counter!(REJECTIONS, "reason" => reason).increment(0);
        }
        Ok(Self(handle))
    }

    /// Folds histogram samples into their buckets, which they would otherwise await without bound.
    pub(super) fn keep_up(&self) {
        self.0.run_upkeep();
    }

    pub(super) fn render(&self) -> String {
        self.0.render()
    }
}

pub(super) fn count_beats(accepted: u64, ignored: u64) {
    static COUNTERS: LazyLock<[Counter; 2]> =
        LazyLock::new(|| [counter!(HEARTBEATS), counter!(IGNORED)]);
    COUNTERS[0].increment(accepted);
    if ignored > 0 {
        COUNTERS[1].increment(ignored);
    }
}

pub(super) fn count_request(method: &'static str, code: Code) {
    counter!(REQUESTS, "method" => method, "code" => format!("{code:?}")).increment(1);
}

/// Adds one to a gauge for as long as it lives.
#[derive(Debug)]
pub(super) struct GaugeGuard(metrics::Gauge);

impl GaugeGuard {
    pub(super) fn new(gauge: metrics::Gauge) -> Self {
        gauge.increment(1);
        Self(gauge)
    }
}

impl Drop for GaugeGuard {
    fn drop(&mut self) {
        self.0.decrement(1);
    }
}
