//! Takes up new settings, and renewed certificates, while the server runs.

use std::sync::Arc;

use super::net::AccessControl;
use crate::{
    actions::Actions,
    config::{Config, ConfigError, LiveConfig, Tls},
    fleet::{self, Fleet},
};

/// Its fields are the parts that keep settings of their own.
#[derive(Debug)]
pub(super) struct Reloader {
    pub(super) config: LiveConfig,
    pub(super) access: Arc<AccessControl>,
    pub(super) actions: Arc<Actions>,
    pub(super) fleet: Arc<Fleet>,
}

impl Reloader {
    /// Takes up all of `config` that can change while the server runs, or none of it.
    pub(super) async fn reload(&self, mut config: Config) -> Result<(), ConfigError> {
        let wanted = std::mem::replace(&mut config.fixed, self.config.get().fixed.clone());
        config.check_exposure()?;
        if wanted != config.fixed {
            tracing::warn!(
                "new addresses, cluster settings or a new data folder take effect only at a restart"
            );
        }
        self.access.configure(&config.access);
        fleet::register_level_metrics(&config.rules);
        let config = Arc::new(config);
        self.config.set(config.clone());
        log_warnings(&config);
        let actions = self.actions.clone();
        let configure = move |fleet: &Fleet| {
            actions.configure(&config);
            fleet.configure(&config);
            actions.sweep();
        };
        self.fleet.scan(configure).await;
        Ok(())
    }
}

pub(super) fn log_warnings(config: &Config) {
    for warning in config.warnings() {
        tracing::warn!(warning, "the settings may not do what was meant");
    }
}

/// Takes up certificates that have been renewed in place. It blocks.
pub(super) fn renew_certificates(config: &LiveConfig) {
    let old = config.get();
    let Some(tls) = &old.tls else { return };
    // Files that do not fit together are most likely in the middle of being replaced.
    let Ok(renewed) = Tls::load(tls.files.clone()) else { return };
    if renewed.has_same_certificates(tls) {
        return;
    }
    if config.replace(&old, Config { tls: Some(renewed), ..Config::clone(&old) }) {
        tracing::info!("certificates renewed");
    }
}
