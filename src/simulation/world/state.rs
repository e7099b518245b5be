//! All that there is in one history.

use std::{
    collections::BTreeMap,
    fmt::Display,
    sync::{Arc, atomic::AtomicU64},
    time::{Duration, SystemTime},
};

use crate::{
    actions::{Attempt, Failure},
    simulation::{
        monitor::Monitor,
        oracle::{Circumstances, Pager, Watched},
        process::{Process, Sent, Service},
        receiver::Receiver,
        relay::Relay,
        settings::{Address, EXPECTED, Kind, Labels, Settings},
    },
    store::{Position, Store},
};

/// The stall watchdog takes a longer gap between ticks for a stall.
pub(super) const TICK: Duration = Duration::from_millis(25);

/// When each history begins, since the Unix epoch.
const EPOCH: Duration = Duration::from_secs(1_800_000_000);

/// What an earlier trouble has left to be done.
#[derive(Clone, Copy, Debug)]
pub(super) enum Plan {
    StartMonitor,
    StopMonitor,
    Reload,
    Stall(usize, Duration),
    StartProcess(usize),
}

#[derive(Debug)]
pub(super) struct Silence {
    pub(super) id: String,
    /// With none, it covers the red team.
    pub(super) client: Option<usize>,
    pub(super) ends: Duration,
}

/// A receiver, and what the oracle knows of it.
#[derive(Debug)]
pub(super) struct Endpoint {
    pub(super) receiver: Receiver,
    /// By client.
    pub(super) pagers: Vec<Pager>,
    /// When it last failed every request.
    pub(super) last_outage: Option<Duration>,
}

pub(crate) struct World {
    pub(super) now: Duration,
    pub(super) clock: Arc<AtomicU64>,
    pub(super) log: Vec<String>,
    pub(super) plans: Vec<(Duration, Plan)>,
    pub(super) settings: Settings,

    /// That of the present run, or of the last.
    pub(super) store: Arc<Store>,
    pub(super) running: Option<Monitor>,
    pub(super) started: Duration,
    pub(super) reconfigured: Duration,
    pub(super) frozen_until: Duration,
    /// What waits in its sockets while it is frozen.
    pub(super) unread: Vec<Sent>,
    /// Attempts that wait for the store, that are ready to be made, and that wait for an answer.
    pub(super) unsaved: Vec<Attempt>,
    pub(super) ready: Vec<Attempt>,
    pub(super) unanswered: Vec<(Duration, Attempt, Result<(), Failure>)>,

    pub(super) services: Vec<Service>,
    pub(super) processes: Vec<Process>,
    pub(super) relay: Relay,
    pub(super) silences: Vec<Silence>,
    pub(super) endpoints: BTreeMap<Address, Endpoint>,
    /// What the receivers' clocks said when the history began.
    receiver_epoch: SystemTime,

    /// The oracle's clients, how far it has read the history, and the newest event that it has seen
    /// the effect of.
    pub(super) watched: Vec<Watched>,
    pub(super) read: Position,
    pub(super) observed: Position,
    /// When each client last failed to beat by its own fault.
    pub(super) last_lapse: Vec<Duration>,
    pub(super) faults: u32,
    /// How long the monitor has listened with the brake on.
    pub(super) braked_for: Duration,
}

impl World {
    pub(crate) fn new(seed: u64) -> Self {
        fastrand::seed(seed);
        let settings = Settings::random();
        let services: Vec<_> = (0..fastrand::usize(3..=5)).map(Service::random).collect();
        let endpoint = |address: Address| {
            let pagers = services.iter().map(|_| Pager::default()).collect();
            (address, Endpoint { receiver: Receiver::random(address.0), pagers, last_outage: None })
        };
        let kinds = [Kind::Webhook, Kind::Alertmanager, Kind::Command];
        let watched = |service: &Service| {
            Watched::new(service.interval, settings.has_expected && service.client == EXPECTED)
        };
        let start = |&service: &Service| Process::start(service, Labels::random(), Duration::ZERO);
        let store = Store::open(None).unwrap();
        let skew = Duration::from_secs(fastrand::choice([0, 60, 120]).unwrap());
        Self {
            now: Duration::ZERO,
            clock: Arc::new(AtomicU64::new(EPOCH.as_micros() as u64)),
            log: Vec::new(),
            plans: Vec::new(),
            running: None,
            started: Duration::ZERO,
            reconfigured: Duration::ZERO,
            frozen_until: Duration::ZERO,
            unread: Vec::new(),
            unsaved: Vec::new(),
            ready: Vec::new(),
            unanswered: Vec::new(),
            processes: services.iter().map(start).collect(),
            relay: Relay::default(),
            silences: Vec::new(),
            endpoints: kinds
                .into_iter()
                .flat_map(|kind| [(kind, 0), (kind, 1)])
                .map(endpoint)
                .collect(),
            receiver_epoch: SystemTime::UNIX_EPOCH + EPOCH + skew - Duration::from_secs(60),
            watched: services.iter().map(watched).collect(),
            read: store.journal.head(),
            observed: store.journal.head(),
            last_lapse: vec![Duration::ZERO; services.len()],
            faults: 0,
            braked_for: Duration::ZERO,
            settings,
            store,
            services,
        }
    }

    pub(super) fn wall(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + EPOCH + self.now
    }

    pub(super) fn circumstances(&self) -> Circumstances {
        Circumstances {
            now: self.now,
            epoch: SystemTime::UNIX_EPOCH + EPOCH,
            receiver_time: self.receiver_epoch + self.now,
            faults: self.faults,
        }
    }

    pub(super) fn is_listening(&self) -> bool {
        self.running.is_some() && self.frozen_until <= self.now
    }

    pub(super) fn monitor(&mut self) -> &mut Monitor {
        self.running.as_mut().unwrap()
    }

    pub(super) fn note(&mut self, what: impl Display) {
        self.log.push(format!("{:>9.3?} {what}", self.now));
    }

    pub(super) fn plan(&mut self, after: Duration, plan: Plan) {
        self.plans.push((self.now + after, plan));
    }

    /// Whether a silence names the client, and whether any covers it.
    pub(super) fn is_silenced(&self, client: usize, by_name: bool) -> bool {
        let covers = |silence: &Silence| silence.client.map_or(!by_name, |named| named == client);
        self.silences.iter().any(|silence| self.now < silence.ends && covers(silence))
    }
}

/// A random whole number of ticks, up to so many seconds.
pub(super) fn up_to(seconds: u32) -> Duration {
    TICK * fastrand::u32(1..=seconds * 40)
}
