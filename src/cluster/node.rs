//! This monitor as a member: the state that the cluster's parts share with each other, and with the
//! rest of the server. It does no I/O.

use std::{
    collections::{BTreeMap, VecDeque},
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot, watch};

use super::{
    member::{KnownMembers, Member, MemberId},
    membership::{LEASE, Membership, Progress},
    message::Transmits,
    observers::GraceChange,
    replication::{Bookmark, Record, RecordTable},
    reports::Reports,
    view::View,
};
use crate::{
    actions::{IncidentKey, Replica, SharedIncident, Silence, Subject},
    api::peer::{Envelope, envelope::Body},
    config::{ClusterSettings, Config, Expectation},
    detector::Phi,
    fleet::{Counts, Fleet, Refusal, SharedFleet, Total},
    monitor::{
        Ack, Assignment, Assignments, Beat, ClientId, ClientSource, Labels, LevelName, Now,
        unix_micros,
    },
    store::{Edits, Position, Store, StoreError},
};

/// How many messages may wait for the worker. Later ones are dropped, as the network might.
const INBOX: usize = 4096;

/// A beat that has waited no longer than this is taken to be from the moment at which it is read.
const NEGLIGIBLE_WAIT: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub(crate) struct Node {
    pub(super) settings: ClusterSettings,
    pub(super) fleet: Arc<Fleet>,
    /// What its store said at the start. There is no bookmark if it has never been a member's.
    pub(super) former_members: Vec<Member>,
    pub(super) bookmark: Option<Bookmark>,
    pub(super) membership: Mutex<Membership>,
    views: watch::Sender<Arc<View>>,
    /// Until when the view is good, in microseconds of real time.
    lease: AtomicU64,
    /// When this member last began to lead, in microseconds since the Unix epoch.
    leading_since: AtomicU64,
    pub(super) records: Arc<Mutex<RecordTable>>,
    pub(super) reports: Mutex<Reports>,
    /// What is left for the worker, and what that has done.
    work: Mutex<Work>,
    progress: Mutex<Progress>,
    pub(super) wake_worker: Notify,
    pub(super) wake_membership: Notify,
}

#[derive(Debug, Default)]
pub(super) struct Work {
    /// Each with the session of the link by which it came, if that was up.
    pub(super) messages: VecDeque<(Envelope, Option<u64>)>,
    pub(super) grace_changes: Vec<(Vec<ClientId>, GraceChange)>,
    /// Each is dropped once the other members have all that was changed before it came.
    pub(super) waiters: Vec<oneshot::Sender<()>>,
}

/// Membership.
impl Node {
    /// A member that leads nothing yet. Call it before the fleet is loaded. It blocks.
    pub(crate) fn new(
        own: Member,
        settings: ClusterSettings,
        fleet: Arc<Fleet>,
        store: &Store,
    ) -> Result<Self, StoreError> {
        let KnownMembers(former) = store.documents()?.pop().unwrap_or_default();
        let bookmark = store.documents::<Bookmark>()?.pop();
        let period = bookmark.unwrap_or_default().period;
        let membership =
            Membership::new(fleet.now().real, own, settings.clone(), former.clone(), period);
        let view = Arc::new(membership.view().clone());
        fleet.update_shards(|table, now| table.set_assignments(now.counted, view.clone()));
        Ok(Self {
            former_members: former,
            bookmark,
            membership: Mutex::new(membership),
            views: watch::Sender::new(view),
            lease: 0.into(),
            leading_since: u64::MAX.into(),
            records: Arc::new(Mutex::new(RecordTable::new(settings.tombstone_ttl))),
            reports: Mutex::default(),
            work: Mutex::default(),
            progress: Mutex::default(),
            wake_worker: Notify::new(),
            wake_membership: Notify::new(),
            settings,
            fleet,
        })
    }

    /// Takes note that some of the members that it was told to join have not answered.
    pub(crate) fn await_company(&self) {
        self.membership.lock().await_company();
    }

    /// Takes the members that gossip finds `online`, and which of them `answer` this one's calls.
    pub(crate) fn handle_gossip(&self, online: Vec<Member>, answer: impl Fn(MemberId) -> bool) {
        let mut membership = self.membership.lock();
        membership.handle_gossip(self.fleet.now().real, online);
        membership.handle_calls(answer);
    }

    pub(crate) fn receive(&self, mut envelope: Envelope) {
        if envelope.recipient != self.views.borrow().own.id {
            return;
        }
        if let Some(Body::Status(status)) =
            envelope.body.take_if(|body| matches!(body, Body::Status(_)))
        {
            self.membership.lock().handle_status(self.fleet.time(), envelope.sender, status);
            return self.wake_membership.notify_one();
        }
        let session = self.leased_view().and_then(|view| view.session_of(envelope.sender));
        self.leave_work(|work| {
            if work.messages.len() < INBOX {
                work.messages.push_back((envelope, session));
            }
        });
    }

    /// Brings the view up to date, and gives the statuses to send. Call it ten times a second, and
    /// whenever a status has come.
    pub(crate) fn step(&self) -> Vec<Envelope> {
        let progress = self.progress.lock().clone();
        let old = self.view();
        let mut out = Transmits::new(old.own.id);
        let mut membership = self.membership.lock();
        let time = self.fleet.time();
        membership.step(time, self.fleet.grace(), &progress, &mut out);
        let new = membership.view();
        if *new != *old {
            if !new.is_leading() {
                self.leading_since.store(u64::MAX, SeqCst);
            } else if !old.is_leading() {
                self.leading_since.store(unix_micros(time.wall), SeqCst);
            }
            self.views.send_replace(Arc::new(new.clone()));
            self.wake_worker.notify_one();
        }
        self.lease.store((time.now.real + LEASE).as_micros(), SeqCst);
        out.now
    }

    /// Stops leading. Go on with the steps until [`Self::has_left`].
    pub(crate) fn leave(&self) {
        self.membership.lock().leave(self.fleet.now().real);
        self.wake_membership.notify_one();
    }

    pub(crate) fn has_left(&self) -> bool {
        self.membership.lock().has_left()
    }

    pub(crate) fn view(&self) -> Arc<View> {
        self.views.borrow().clone()
    }

    /// The view, unless this member has stalled since. Then the others may have taken over.
    pub(super) fn leased_view(&self) -> Option<Arc<View>> {
        // A new lease is stored only after the view that goes with it.
        let has_lease = self.fleet.clock().real().as_micros() < self.lease.load(SeqCst);
        has_lease.then(|| self.view())
    }

    /// Whether some member that answers this one's calls cannot get its own through.
    pub(crate) fn is_unreachable(&self) -> bool {
        self.membership.lock().is_unreachable(self.fleet.now().real)
    }

    /// Zero if it does not lead.
    pub(super) fn has_led_for(&self) -> Duration {
        let now = unix_micros(self.fleet.time().wall);
        Duration::from_micros(now.saturating_sub(self.leading_since.load(SeqCst)))
    }

    pub(super) fn lost_addresses(&self) -> Vec<SocketAddr> {
        self.membership.lock().lost_addresses()
    }
}

/// Beats and relays.
impl Node {
    /// Like [`Fleet::beat`]. A beat that has waited, here or on its way, must not pass for news: the
    /// other members may know better what has become of its client since.
    pub(crate) fn take_beat(&self, arrived: Now, beat: &Beat<'_>) -> Result<Ack, Refusal> {
        let fleet = &self.fleet;
        let now = fleet.clock().real();
        if now.as_micros() >= self.lease.load(SeqCst) {
            fleet.update(&beat.client, |table| table.step_down(arrived.counted, &beat.client));
        }
        let arrived = Now { real: fleet.clock().earliest_arrival(arrived), ..arrived };
        let waited = now.since(arrived.real);
        if waited <= NEGLIGIBLE_WAIT {
            return fleet.beat(arrived, beat);
        }
        let wall_time = beat.wall_time.checked_sub(waited).unwrap_or(beat.wall_time);
        if self.removal(&beat.client).is_some_and(|(_, removed)| wall_time <= removed) {
            return Ok(Ack::ignored(Phi::ZERO, LevelName::Healthy));
        }
        fleet.beat(arrived, &Beat { wall_time, ..beat.clone() })
    }

    /// Has the other observers of `clients` begin or end their grace, as this member has.
    pub(crate) fn change_grace(&self, clients: Vec<ClientId>, change: GraceChange) {
        if !clients.is_empty() {
            self.leave_work(|work| work.grace_changes.push((clients, change)));
        }
    }

    /// Has the others told that a named relay has been heard here, or has said goodbye.
    pub(crate) fn note_relay(&self, name: &ClientId, has_departed: bool) {
        self.reports.lock().note_relay(self.fleet.now().real, name, has_departed);
    }

    /// What they have said of relays since the last call: whether each has said goodbye.
    pub(crate) fn take_relay_news(&self) -> BTreeMap<ClientId, bool> {
        self.reports.lock().take_relay_news()
    }
}

/// The worker.
impl Node {
    /// It ends once the members that can be reached have all that has been changed here so far.
    pub(crate) fn copied(&self) -> oneshot::Receiver<()> {
        let (waiter, copied) = oneshot::channel();
        self.leave_work(|work| work.waiters.push(waiter));
        copied
    }

    pub(super) fn take_work(&self) -> Work {
        std::mem::take(&mut self.work.lock())
    }

    pub(super) fn set_progress(&self, progress: Progress) {
        let mut known = self.progress.lock();
        if *known != progress {
            *known = progress;
            self.wake_membership.notify_one();
        }
    }

    fn leave_work(&self, add: impl FnOnce(&mut Work)) {
        add(&mut self.work.lock());
        self.wake_worker.notify_one();
    }
}

impl Replica for Node {
    fn assignment(&self, subject: &Subject) -> Assignment {
        match (self.leased_view(), subject) {
            (Some(view), Some(client)) => view.assignment(client),
            (Some(view), None) if view.leads_fleet() => Assignment::Lead,
            _ => Assignment::Follow,
        }
    }

    fn generation(&self) -> Option<u64> {
        self.leased_view().filter(|view| view.is_leading()).map(|view| view.generation)
    }

    fn is_whole(&self) -> bool {
        let view = self.view();
        view.is_whole && view.linked().all(|(member, _)| view.roles.leads.contains(&member))
    }

    fn others_have_led_for(&self) -> Duration {
        self.reports.lock().longest_lead(self.fleet.now().real, &self.view())
    }

    fn share_of_clients(&self) -> f64 {
        self.view().roles.placement.share()
    }

    fn configure(&self, config: &Config) {
        self.reports.lock().set_config_digest(config.digest());
    }

    fn is_config_agreed(&self) -> bool {
        // A member that was stopped is no longer counted, and may be back with other settings.
        self.reports.lock().is_agreed_for(self.fleet.now().real, self.settings.write_off_after)
    }

    fn read(&self, key: &IncidentKey) -> Vec<SharedIncident> {
        self.records.lock().incident(key)
    }

    fn write(&self, key: &IncidentKey, incident: SharedIncident, edits: &mut Edits) -> u64 {
        let number =
            self.records.lock().write_incident(key, incident, self.fleet.time().wall, edits);
        self.wake_worker.notify_one();
        number
    }

    fn open_incidents(&self) -> Vec<IncidentKey> {
        self.records.lock().open_incidents()
    }

    fn is_overtaken(&self, key: &IncidentKey, time: SystemTime) -> bool {
        unix_micros(time) < self.leading_since.load(SeqCst)
            && self.records.lock().is_written_elsewhere(key, time)
    }

    fn removal(&self, client: &ClientId) -> Option<(Position, SystemTime)> {
        self.records.lock().removal(client)
    }

    fn write_silence(&self, silence: Silence, edits: &mut Edits) {
        self.records.lock().write(Record::Silence(silence), edits);
        self.wake_worker.notify_one();
    }
}

impl SharedFleet for Node {
    fn is_held_here(&self, id: &ClientId) -> bool {
        self.view().observes(id)
    }

    fn expected_elsewhere(&self) -> Vec<Expectation> {
        self.reports.lock().expected_elsewhere()
    }

    fn generation(&self) -> Option<u64> {
        let is_known = self.reports.lock().knows_expected(self.fleet.now().real, &self.view());
        Replica::generation(self).filter(|_| is_known)
    }

    fn total(&self, own: Counts, generation: Option<u64>) -> BTreeMap<Labels, Total> {
        let view = self.view();
        let is_current = generation == Some(view.generation);
        self.reports.lock().total(self.fleet.now().real, &view, own, is_current)
    }
}
