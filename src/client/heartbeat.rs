//! The handle to running heartbeats, and its builder. Each makes the other, so they share a file.

use std::{collections::BTreeMap, fmt, path::PathBuf, sync::Arc, time::Duration};

use tokio::sync::watch;

use super::{
    credentials::Credentials,
    endpoint::{DEFAULT_SERVER, Server},
    error::Error,
    goodbye::{self, GoodbyeSender},
    message::Kind,
    relay::Relay,
    runtime,
    session::Session,
    status::Status,
    task,
    ticks::HealthCheck,
    validation::{check_client, invalid},
};
use crate::{api::BeatRequest, limits};

const MAX_AT_ONCE: usize = 8;

/// Heartbeats that are being sent in the background.
///
/// Dropping this stops them without a goodbye, so a service that unwinds from a panic is reported
/// dead.
#[derive(Debug)]
#[must_use = "heartbeats stop when this is dropped"]
pub struct Heartbeat {
    goodbye: GoodbyeSender<Kind>,
    back_within: Option<Duration>,
    /// One for each stream that is kept.
    statuses: Vec<watch::Receiver<Status>>,
}

impl Heartbeat {
    /// Begins to set up heartbeats for `client_id`, which no other live process may use.
    pub fn builder(client_id: impl Into<String>) -> Builder {
        Builder::new(client_id.into())
    }

    /// Whether the beats are being heard, and what the monitor makes of them.
    pub fn status(&self) -> Status {
        let all = self.statuses.iter().map(|status| status.borrow().clone());
        all.min_by_key(|status| !status.connected).unwrap_or_default()
    }

    /// Stops beating, and tells the monitor that this is on purpose. The future waits up to three
    /// seconds for the acknowledgement, and works on any executor.
    pub fn goodbye(self) -> impl Future<Output = Result<(), Error>> + Send {
        self.goodbye.say(Kind::Goodbye { back_within: self.back_within })
    }

    /// [`Heartbeat::goodbye`] for code that is not async.
    pub fn goodbye_blocking(self) -> Result<(), Error> {
        self.goodbye.say_blocking(Kind::Goodbye { back_within: self.back_within })
    }

    /// Stops beating, and tells the monitor that the service has failed for good, and why. The client
    /// enters every level at once. The future is like that of [`Heartbeat::goodbye`].
    pub fn fail(self, reason: &str) -> impl Future<Output = Result<(), Error>> + Send + use<> {
        self.goodbye.say(Kind::Fatal(reason.to_owned()))
    }

    /// [`Heartbeat::fail`] for code that is not async.
    pub fn fail_blocking(self, reason: &str) -> Result<(), Error> {
        self.goodbye.say_blocking(Kind::Fatal(reason.to_owned()))
    }
}

/// Sets up a [`Heartbeat`] or a [`Relay`].
#[derive(Clone)]
#[must_use = "nothing is sent until `start` is called"]
pub struct Builder {
    client_id: String,
    servers: Vec<String>,
    credentials: Credentials,
    interval: Duration,
    labels: BTreeMap<String, String>,
    at_once: usize,
    ack_every: u32,
    is_punctual: bool,
    back_within: Option<Duration>,
    pid: u32,
    check: Option<HealthCheck>,
}

impl Builder {
    fn new(client_id: String) -> Self {
        Self {
            client_id,
            servers: Vec::new(),
            credentials: Credentials::default(),
            interval: Duration::from_secs(1),
            labels: BTreeMap::new(),
            at_once: 1,
            ack_every: 1,
            is_punctual: true,
            back_within: None,
            pid: std::process::id(),
            check: None,
        }
    }

    /// Adds a monitor's URL. Beats go to the first, and move to the next whenever one fails.
    /// With none, they go to `http://127.0.0.1:7468`.
    pub fn server(mut self, url: impl Into<String>) -> Self {
        self.servers.push(url.into());
        self
    }

    /// Sends every beat to this many monitors, so that losing one costs no beat: 1 by default.
    ///
    /// The servers are dealt out in turn among that many streams, and each fails over among its
    /// own. With fewer servers than streams, as behind a load balancer, some are used twice.
    pub fn monitors_at_once(mut self, count: usize) -> Self {
        self.at_once = count;
        self
    }

    /// Asks for an acknowledgement of only one beat in `count`, and of any that finds the level
    /// changed: 1 by default. More spares the monitor work, but a stream that has died with no
    /// error is then noticed up to `count` intervals later, which may cause a false alarm. Such a
    /// client is not [punctual](Self::punctual).
    pub fn ack_every(mut self, count: u32) -> Self {
        self.ack_every = count;
        self
    }

    /// Whether to promise the monitor that beats are sent on time and never skipped: true by default.
    ///
    /// A client that hangs is then missed within seconds of when its beat was due, and not after
    /// several intervals. One whose process ends is missed sooner still. Turn it off for a process
    /// that may be frozen between beats, or whose network comes and goes.
    pub fn punctual(mut self, is_punctual: bool) -> Self {
        self.is_punctual = is_punctual;
        self
    }

    /// Has the goodbye say that the client will beat again within this time, of up to 35 days. If it
    /// does not, it enters its levels at once.
    pub fn back_within(mut self, time: Duration) -> Self {
        self.back_within = Some(time);
        self
    }

    /// Trusts the authorities in this PEM file, in place of the system's, for `https://` servers.
    pub fn ca_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.credentials.ca_file = Some(path.into());
        self
    }

    /// Shows the certificate in the first PEM file, whose key is in the second. Like the other
    /// files, they are read at each connection, so they can be renewed in place.
    pub fn identity_files(
        mut self,
        certificate: impl Into<PathBuf>,
        key: impl Into<PathBuf>,
    ) -> Self {
        self.credentials.identity = Some((certificate.into(), key.into()));
        self
    }

    /// Sends the bearer token that this file holds.
    pub fn token_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.credentials.token_file = Some(path.into());
        self
    }

    #[cfg(feature = "server")]
    pub(crate) fn credentials(self, credentials: Credentials) -> Self {
        Self { credentials, ..self }
    }

    /// How often to beat, from 1 ms to 24 h: every second by default. A death is noticed after a
    /// few intervals.
    pub fn interval(mut self, interval: Duration) -> Self {
        self.interval = interval;
        self
    }

    /// Adds a label, by which the client can be filtered and given a policy.
    pub fn label(mut self, key: impl Into<String>, value: impl Into<String>) -> Self {
        self.labels.insert(key.into(), value.into());
        self
    }

    /// Beats only while `check` returns true.
    ///
    /// It is called before each beat, on a thread where it may block. When it fails, hangs or panics,
    /// the monitor is told so in place of the beat. That raises a level only after a few intervals.
    pub fn check(self, check: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        self.check_with_reason(move || if check() { Ok(()) } else { Err("the check failed") })
    }

    /// Like [`Self::check`], for one whose error says what is wrong. The monitor shows that as the
    /// client's `failure`.
    pub fn check_with_reason<E: fmt::Display>(
        mut self,
        check: impl Fn() -> Result<(), E> + Send + Sync + 'static,
    ) -> Self {
        self.check = Some(Arc::new(move || check().map_err(|error| error.to_string())));
        self
    }

    /// The process that the beats speak for, if not this one.
    #[cfg(feature = "server")]
    pub(crate) fn pid(mut self, pid: u32) -> Self {
        self.pid = pid;
        self
    }

    /// Checks the settings and starts beating in the background. It does not wait for a monitor,
    /// so it succeeds while all of them are down.
    pub fn start(self) -> Result<Heartbeat, Error> {
        let servers = self.validate()?;
        let introduction = BeatRequest {
            client_id: self.client_id,
            interval: self.interval.try_into().ok(),
            labels: self.labels,
            instance_id: instance_id(),
            pid: self.pid,
            punctual: self.is_punctual && self.ack_every == 1,
            ..BeatRequest::default()
        };
        let mut sessions = Vec::new();
        let mut statuses = Vec::new();
        for nth in 0..self.at_once {
            let own_servers = servers.iter().skip(nth % servers.len()).step_by(self.at_once);
            let (report, status) = watch::channel(Status::default());
            sessions.push(Session::new(
                introduction.clone(),
                self.interval,
                self.ack_every,
                own_servers.cloned().collect(),
                report,
            ));
            statuses.push(status);
        }
        let (goodbye, goodbye_receiver) = goodbye::channel();
        let runtime = runtime::handle().map_err(Error::Thread)?;
        runtime.spawn(task::run(sessions, self.interval, self.check, goodbye_receiver));
        Ok(Heartbeat { goodbye, back_within: self.back_within, statuses })
    }

    /// Starts a [`Relay`] in place of a heartbeat. The id is the relay's name, and the interval and
    /// the labels are those of its clients, which are never punctual.
    pub fn start_relay(self) -> Result<Relay, Error> {
        let servers = self.validate()?;
        if self.check.is_some()
            || self.at_once > 1
            || self.ack_every > 1
            || self.back_within.is_some()
        {
            let problem = "a relay takes no check, monitors_at_once, ack_every or back_within: leave them out";
            return Err(Error::Invalid(problem.to_owned()));
        }
        let template = BeatRequest {
            interval: self.interval.try_into().ok(),
            labels: self.labels,
            ..BeatRequest::default()
        };
        Relay::start(self.client_id, template, servers)
    }

    /// Refuses what a monitor would refuse for ever, and reads the servers' URLs.
    pub(crate) fn validate(&self) -> Result<Vec<Server>, Error> {
        check_client(&self.client_id, &self.labels)?;
        if !(1..=MAX_AT_ONCE).contains(&self.at_once) {
            let problem = format!("is {}: use 1 to {MAX_AT_ONCE}", self.at_once);
            return Err(invalid("the number of monitors at once", &problem));
        }
        if self.ack_every == 0 {
            return Err(invalid("ack_every", &"is 0: use 1 or more"));
        }
        if !limits::INTERVALS.contains(&self.interval) {
            let problem = format!("is {:?}: use 1 ms to 24 h", self.interval);
            return Err(invalid("the interval", &problem));
        }
        if self.back_within.is_some_and(|time| !limits::ABSENCES.contains(&time)) {
            return Err(invalid(
                "the time to be back within",
                &"is out of range: use 1 ms to 35 days",
            ));
        }
        match &self.servers[..] {
            [] => Ok(vec![Server::new(DEFAULT_SERVER, &self.credentials)?]),
            urls => urls.iter().map(|url| Server::new(url, &self.credentials)).collect(),
        }
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("client_id", &self.client_id)
            .field("servers", &self.servers)
            .field("interval", &self.interval)
            .field("labels", &self.labels)
            .finish_non_exhaustive()
    }
}

/// Random even if the host has seeded its generators, or runs as pid 1 in many containers.
fn instance_id() -> String {
    use std::hash::{BuildHasher, RandomState};
    format!("{:016x}", RandomState::new().hash_one(std::time::SystemTime::now()))
}
