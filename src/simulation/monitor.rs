//! One run of the real monitor, with each of its tasks as a step that can be taken.

use std::{
    path::Path,
    sync::{Arc, atomic::AtomicU64},
};

use super::settings::Settings;
use crate::{
    actions::{Actions, Reconciler},
    config::{Config, Overrides},
    fleet::{ExcusedTime, ExpectedClients, Fleet, TimeSource},
    server::{RelayWatcher, Relays},
    store::{Store, Writer},
};

pub(super) struct Monitor {
    pub(super) store: Arc<Store>,
    pub(super) fleet: Arc<Fleet>,
    pub(super) actions: Arc<Actions>,
    pub(super) relays: RelayWatcher,
    pub(super) reconciler: Reconciler,
    pub(super) writer: Writer,
    config: Arc<Config>,
    expected: ExpectedClients,
    excused: ExcusedTime,
}

impl Monitor {
    /// Starts as the server does.
    pub(super) fn start(settings: &Settings, store: Arc<Store>, clock: Arc<AtomicU64>) -> Self {
        let config = parse(settings);
        let fleet = Arc::new(Fleet::with(&config, store.clone(), TimeSource::Fake(clock), 1));
        let actions = Arc::new(Actions::new(&config, store.clone(), fleet.clone(), None));
        let relays = RelayWatcher {
            relays: Arc::new(Relays::new(Some(store.clone()))),
            fleet: fleet.clone(),
            actions: actions.clone(),
            cluster: None,
        };
        fleet.load().unwrap();
        let cursor = actions.load(&config).unwrap();
        relays.load().unwrap();
        let writer = store.writer(fleet.clone()).unwrap();
        let excused = ExcusedTime::new(fleet.clock().real(), fleet.now().counted);
        fleet.clock().renew(&excused);
        Self {
            reconciler: Reconciler::new(actions.clone(), cursor),
            expected: ExpectedClients::new(fleet.clone(), None),
            store,
            fleet,
            actions,
            relays,
            writer,
            config,
            excused,
        }
    }

    pub(super) fn reload(&mut self, settings: &Settings) {
        self.config = parse(settings);
        self.actions.configure(&self.config);
        self.fleet.configure(&self.config);
        self.actions.sweep();
    }

    /// The stall watchdog's tick, and then the level timer.
    pub(super) fn tick(&mut self) {
        self.excused.handle_tick(self.fleet.clock().real(), false);
        self.fleet.clock().renew(&self.excused);
        self.fleet.update_shards(|table, now| table.handle_timeout(now.counted));
    }

    pub(super) fn watch_relays(&self) {
        let lost = self.relays.poll();
        if !lost.is_empty() {
            self.relays.grant_grace(&lost);
        }
    }

    pub(super) fn expect_clients(&mut self) {
        self.expected.step(&self.config);
    }
}

fn parse(settings: &Settings) -> Arc<Config> {
    let text = settings.to_toml();
    Arc::new(Config::parse(text.as_bytes(), Path::new(""), &Overrides::default()).unwrap())
}
