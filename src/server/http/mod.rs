//! The HTTP side: the scrape, the probes and the status page.

mod connection;
mod metrics;
mod page;
mod routes;

pub(super) use self::{
    connection::serve,
    metrics::{ArrivalMetrics, ClientSeries, ClockMetrics, Collector, ProcessMetrics, Scraper},
    page::{LocalPage, StatusPage},
    routes::routes,
};
