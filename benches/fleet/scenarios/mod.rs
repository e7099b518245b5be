//! The experiments. Each prints its method, its figures, its targets, and how its load went.

mod ceiling;
mod cost;
mod defaults;
mod dispatch;
mod freezes;
mod lateness;
mod limits;
mod restart;
mod rivals;
mod scale;
mod scrape;
mod soak;
mod steady;

pub use dispatch::run;
