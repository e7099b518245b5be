//! One run of the real monitor, with each of its tasks as a step that can be taken.

use std::{
    path::Path,
    sync::{Arc, atomic::AtomicU64},
};

use super::settings::{Settings, TOMBSTONE_TTL, WRITE_OFF};
use crate::{
    actions::{Actions, Reconciler},
    cluster::{Member, Node, Worker},
    config::{ClusterKey, ClusterSettings, Config, LiveConfig, Overrides},
    fleet::{ExcusedTime, ExpectedClients, Fleet, SharedFleet, TimeSource},
    server::{RelayWatcher, Relays},
    store::{Store, Writer},
};

pub(super) struct Monitor {
    pub(super) store: Arc<Store>,
    pub(super) fleet: Arc<Fleet>,
    pub(super) actions: Arc<Actions>,
    pub(super) relays: Arc<Relays>,
    pub(super) relay_watcher: RelayWatcher,
    pub(super) reconciler: Reconciler,
    pub(super) writer: Writer,
    pub(super) member: Option<MemberParts>,
    config: LiveConfig,
    expected: ExpectedClients,
    excused: ExcusedTime,
}

pub(super) struct MemberParts {
    pub(super) own: Member,
    pub(super) node: Arc<Node>,
    pub(super) worker: Worker,
}

impl Monitor {
    /// Starts as the server does. A member of a cluster listens on `port`.
    pub(super) fn start(
        settings: &Settings,
        store: Arc<Store>,
        clock: Arc<AtomicU64>,
        port: u16,
    ) -> Self {
        let config = LiveConfig::new(parse(settings));
        let fleet = Arc::new(Fleet::with(&config.get(), store.clone(), TimeSource::Fake(clock), 1));
        let address = ([127, 0, 0, 1], port).into();
        let start = store.journal.head();
        let own =
            Member { id: start.journal, boot: start.sequence, gossip: address, grpc: address };
        let node = config
            .get()
            .fixed
            .cluster
            .clone()
            .map(|cluster| Arc::new(Node::new(own, cluster, fleet.clone(), &store).unwrap()));
        let actions = Arc::new(Actions::new(&config.get(), store.clone(), fleet.clone()));
        let relays = Arc::new(Relays::new(store.clone(), node.clone()));

        fleet.load().unwrap();
        let cursor = actions.load(&config.get()).unwrap();
        let member = node.clone().map(|node| {
            let worker = Worker::load(node.clone(), actions.clone(), store.clone(), config.clone());
            MemberParts { own, node, worker: worker.unwrap() }
        });
        let relay_watcher =
            RelayWatcher::load(relays.clone(), fleet.clone(), actions.clone(), node.clone());
        let writer = store.writer(fleet.clone()).unwrap();
        let excused = ExcusedTime::new(fleet.clock().real(), fleet.now().counted);
        fleet.clock().renew(&excused);
        Self {
            reconciler: Reconciler::new(actions.clone(), cursor),
            expected: ExpectedClients::new(
                fleet.clone(),
                node.map(|node| node as Arc<dyn SharedFleet>),
            ),
            relay_watcher: relay_watcher.unwrap(),
            store,
            fleet,
            actions,
            relays,
            writer,
            member,
            config,
            excused,
        }
    }

    pub(super) fn node(&self) -> Option<&Arc<Node>> {
        self.member.as_ref().map(|member| &member.node)
    }

    pub(super) fn reload(&mut self, settings: &Settings) {
        let config = Arc::new(parse(settings));
        self.config.set(config.clone());
        self.actions.configure(&config);
        self.fleet.configure(&config);
        self.actions.sweep();
    }

    /// The stall watchdog's tick, and then the level timer.
    pub(super) fn tick(&mut self) {
        self.excused.handle_tick(self.fleet.clock().real(), false);
        self.fleet.clock().renew(&self.excused);
        self.fleet.update_shards(|table, now| table.handle_timeout(now.counted));
    }

    pub(super) fn expect_clients(&mut self) {
        self.expected.step(&self.config.get());
    }
}

fn parse(settings: &Settings) -> Config {
    let text = settings.to_toml();
    let mut config = Config::parse(text.as_bytes(), Path::new(""), &Overrides::default()).unwrap();
    config.fixed.cluster = settings.observers.map(|observers| ClusterSettings {
        listen: ([127, 0, 0, 1], 0).into(),
        advertise: None,
        key: ClusterKey([0; 32]),
        join: Vec::new(),
        observers,
        write_off_after: WRITE_OFF,
        tombstone_ttl: TOMBSTONE_TTL,
        lifeguard: true,
    });
    config
}
