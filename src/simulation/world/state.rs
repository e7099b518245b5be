//! All that there is in one history.

use std::{
    collections::BTreeMap,
    fmt::Display,
    ops::Range,
    sync::{Arc, atomic::AtomicU64},
    time::{Duration, SystemTime},
};

use crate::simulation::{
    host::Host,
    network::Network,
    oracle::{Circumstances, EventLog, Pager, Watched},
    process::{Process, Service},
    receiver::Receiver,
    relay::Relay,
    settings::{Address, EXPECTED, Kind, Labels, Settings},
};

/// The stall watchdog takes a longer gap between ticks for a stall.
pub(super) const TICK: Duration = Duration::from_millis(25);

pub(super) const SECOND: Duration = Duration::from_secs(1);

/// When each history begins, since the Unix epoch.
const EPOCH: Duration = Duration::from_secs(1_800_000_000);

/// What an earlier trouble has left to be done, to a host or to a client.
#[derive(Clone, Copy, Debug)]
pub(super) enum Plan {
    StartMonitor(usize),
    StopMonitor(usize),
    Reload(usize),
    /// Stops a member on purpose, and starts it again.
    Restart(usize),
    AddMember,
    /// A partition or a freeze is over.
    Heal,
    Stall(usize, Duration),
    StartProcess(usize),
    /// A process ends, and may report that.
    Crash(usize),
}

#[derive(Debug)]
pub(super) struct Silence {
    pub(super) id: String,
    /// With none, it covers the red team.
    pub(super) client: Option<usize>,
    /// When every monitor must obey it, and until when some may.
    pub(super) binds: Range<Duration>,
    pub(super) ends: Duration,
}

/// A receiver, and what the oracle knows of it.
#[derive(Debug)]
pub(super) struct Endpoint {
    pub(super) receiver: Receiver,
    /// By client.
    pub(super) pagers: Vec<Pager>,
    pub(super) events: EventLog,
    /// When it last failed every request.
    pub(super) last_outage: Option<Duration>,
}

impl Endpoint {
    /// Takes note that a notice to it may be given up.
    pub(super) fn allow_loss(&mut self) {
        self.events.allow_loss();
        for pager in &mut self.pagers {
            pager.allow_loss();
        }
    }
}

/// What there is only with a cluster.
#[derive(Debug, Default)]
pub(super) struct Cluster {
    pub(super) network: Network,
    pub(super) last_port: u16,
    /// Until these times: no operator would change the members, some client may have two leads, and
    /// a member that has vanished may still count toward a quorum.
    pub(super) unsettled_until: Duration,
    pub(super) split_until: Duration,
    pub(super) vanished_until: Vec<Duration>,
    /// Nothing befalls a member before this, since an operator's call has yet to be answered.
    pub(super) calling_until: Duration,
}

pub(crate) struct World {
    pub(super) now: Duration,
    pub(super) clock: Arc<AtomicU64>,
    pub(super) log: Vec<String>,
    pub(super) plans: Vec<(Duration, Plan)>,
    /// As the operator last wrote them, and when they last took effect.
    pub(super) settings: Settings,
    pub(super) reconfigured: Duration,

    /// A monitor on its own has only the first.
    pub(super) hosts: Vec<Host>,
    pub(super) cluster: Option<Cluster>,

    pub(super) services: Vec<Service>,
    pub(super) processes: Vec<Process>,
    pub(super) relay: Relay,
    pub(super) silences: Vec<Silence>,
    pub(super) endpoints: BTreeMap<Address, Endpoint>,
    /// What the receivers' clocks said when the history began.
    receiver_epoch: SystemTime,

    /// The oracle's clients.
    pub(super) watched: Vec<Watched>,
    /// For each client: when it last failed to beat by its own fault, and which beat and which failure
    /// were last heard.
    pub(super) last_lapse: Vec<Duration>,
    pub(super) last_heard: Vec<Option<(Duration, u32, u64)>>,
    pub(super) last_report: Vec<Option<(Duration, u32, u64)>>,
    pub(super) faults: u32,
    /// Whether the relay has at some time reached no monitor.
    pub(super) was_relay_lost: bool,
    /// How long the monitor has listened with the brake on.
    pub(super) braked_for: Duration,
}

impl World {
    /// With one monitor on its own.
    pub(crate) fn new(seed: u64) -> Self {
        fastrand::seed(seed);
        let settings = Settings::random();
        let services: Vec<_> = (0..fastrand::usize(3..=5)).map(Service::random).collect();
        let endpoint = |address: Address| {
            let pagers = services.iter().map(|_| Pager::default()).collect();
            let receiver = Receiver::random(address.0);
            (address, Endpoint { receiver, pagers, events: EventLog::default(), last_outage: None })
        };
        let kinds = [Kind::Webhook, Kind::Alertmanager, Kind::Command];
        let watched = |service: &Service| {
            Watched::new(
                service.interval,
                service.is_punctual,
                settings.has_expected && service.client == EXPECTED,
            )
        };
        let start = |&service: &Service| Process::start(service, Labels::random(), Duration::ZERO);
        let skew = Duration::from_secs(fastrand::choice([0, 60, 120]).unwrap());
        Self {
            now: Duration::ZERO,
            clock: Arc::new(AtomicU64::new(EPOCH.as_micros() as u64)),
            log: Vec::new(),
            plans: Vec::new(),
            reconfigured: Duration::ZERO,
            hosts: vec![Host::new(&settings, 0)],
            cluster: None,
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
            last_lapse: vec![Duration::ZERO; services.len()],
            last_heard: vec![None; services.len()],
            last_report: vec![None; services.len()],
            faults: 0,
            was_relay_lost: false,
            braked_for: Duration::ZERO,
            settings,
            services,
        }
    }

    /// With a cluster of one to five members.
    pub(crate) fn with_cluster(seed: u64) -> Self {
        let mut world = Self::new(seed);
        let size = fastrand::choice([1, 2, 3, 3, 3, 4, 5]).unwrap();
        world.settings.observers = fastrand::choice([2, 3, 3]);
        world.hosts = (1..=size).map(|port| Host::new(&world.settings, port)).collect();
        world.cluster =
            Some(Cluster { last_port: size, unsettled_until: 3 * SECOND, ..Cluster::default() });
        for watched in &mut world.watched {
            watched.watch_cluster();
        }
        world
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

    /// The hosts that are running and not frozen.
    pub(super) fn awake(&self) -> impl Iterator<Item = usize> {
        (0..self.hosts.len()).filter(|&host| self.hosts[host].is_awake(self.now))
    }

    /// Those that are not gone for good.
    pub(super) fn present(&self) -> impl Iterator<Item = usize> {
        (0..self.hosts.len()).filter(|&host| !self.hosts[host].is_retired)
    }

    pub(super) fn any_awake(&self) -> Option<usize> {
        fastrand::choice(self.awake().collect::<Vec<_>>())
    }

    /// Whether some client may have two leads, or the members two configs.
    pub(super) fn is_split(&self) -> bool {
        self.cluster.as_ref().is_some_and(|cluster| self.now < cluster.split_until)
    }

    pub(super) fn note(&mut self, what: impl Display) {
        self.log.push(format!("{:>9.3?} {what}", self.now));
    }

    pub(super) fn plan(&mut self, after: Duration, plan: Plan) {
        self.plans.push((self.now + after, plan));
    }

    /// Whether every monitor must obey a silence that names the client.
    pub(super) fn is_surely_silenced(&self, client: usize) -> bool {
        self.silences.iter().any(|one| one.client == Some(client) && one.binds.contains(&self.now))
    }

    pub(super) fn may_be_silenced(&self, client: usize) -> bool {
        let covers = |silence: &Silence| silence.client.is_none_or(|named| named == client);
        self.silences.iter().any(|silence| self.now < silence.ends && covers(silence))
    }
}

/// A random whole number of ticks, up to so many seconds.
pub(super) fn up_to(seconds: u32) -> Duration {
    TICK * fastrand::u32(1..=seconds * 40)
}
