//! Which function runs each scenario.

use super::{ceiling, freezes, lateness, limits, restart, rivals, scale, scrape, soak, steady};
use crate::options::{Options, Scenario};

pub async fn run(scenario: Scenario, options: &Options) -> anyhow::Result<()> {
    match scenario {
        Scenario::Each => rivals::each(options).await,
        Scenario::Shared => rivals::shared(options).await,
        Scenario::Quiet => rivals::quiet(options).await,
        Scenario::Memory => rivals::memory(options).await,
        Scenario::Streams => steady::streams(options).await,
        Scenario::Relay => steady::relay(options).await,
        Scenario::Ceiling => ceiling::run(options).await,
        Scenario::Scale => scale::run(options).await,
        Scenario::Lateness => lateness::run(options).await,
        Scenario::Scrape => scrape::run(options).await,
        Scenario::Restart => restart::run(options).await,
        Scenario::Freezes => freezes::run(options).await,
        Scenario::Soak => soak::run(options).await,
        Scenario::Limits => limits::run(options).await,
    }
}
