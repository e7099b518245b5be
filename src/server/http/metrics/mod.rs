//! `/metrics`: what each part of the server reports at the moment of a scrape.

mod arrivals;
mod clients;
mod collectors;
mod exposition;
mod scrape;

pub(crate) use arrivals::ArrivalMetrics;
pub(crate) use clients::ClientSeries;
pub(crate) use collectors::{ClockMetrics, Collector, ProcessMetrics};
pub(crate) use scrape::Scraper;
pub(super) use scrape::scrape;
