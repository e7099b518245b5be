//! The monitor on a fake clock.

mod absences;
mod crash_loops;
mod failures;
mod faults;
mod identity;
mod leadership;
mod levels;
mod punctuality;
mod queues;
mod standby;
mod statistics;

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::*;
use crate::detector::{Model, Phi, Settings};

const SECOND: Duration = Duration::from_secs(1);

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn id(name: &str) -> ClientId {
    ClientId::new(name).unwrap()
}

fn labels(pairs: &[(&str, &str)]) -> Labels {
    let pairs = pairs.iter().map(|&(key, value)| (key.to_owned(), value.to_owned()));
    Labels::new(pairs.collect::<BTreeMap<_, _>>()).unwrap()
}

fn at_phi(name: &str, phi: f64) -> Level {
    Level::new(name, Some(Phi::new(phi).unwrap()))
}

/// The normal model, whose deadlines can be worked out by hand.
fn normal_policy(levels: Vec<Level>) -> Policy {
    let detector = Settings { model: Model::Normal, ..Settings::default() };
    Policy { detector, ladder: Ladder::new(levels).unwrap(), ..Policy::default() }
}

/// A process that means to beat once a second, unless it is given another pace.
struct Process {
    client: ClientId,
    instance: Option<InstanceId>,
    link: Arc<Link>,
    sequence: u64,
    has_spoken: bool,
    pace: Pace,
}

impl Process {
    fn new(client: &str, instance: &str) -> Self {
        let (client, instance) = (id(client), InstanceId::new(instance).ok());
        let link = Link::open(([127, 0, 0, 1], 1).into());
        let pace = Pace { interval: SECOND, is_punctual: false };
        Self { client, instance, link, sequence: 0, has_spoken: false, pace }
    }

    /// A process of the client "a".
    fn punctual(instance: &str, interval: Duration) -> Self {
        Self { pace: Pace { interval, is_punctual: true }, ..Self::new("a", instance) }
    }

    /// Its last beat again.
    fn repeat(&mut self) -> Beat<'_> {
        self.sequence -= 1;
        self.next()
    }

    fn report(&mut self, reason: &str, is_fatal: bool) -> Beat<'_> {
        let failure = Some(FailureReport { reason: reason.into(), is_fatal });
        Beat { failure, continues_stream: false, ..self.next() }
    }

    fn reconnect(&mut self) {
        self.link.close();
        (self.link, self.has_spoken) = (Link::open(self.link.peer().unwrap()), false);
    }

    fn next(&mut self) -> Beat<'_> {
        self.sequence += 1;
        Beat {
            client: self.client.clone(),
            sequence: self.sequence,
            interval: Some(self.pace.interval),
            is_punctual: self.pace.is_punctual,
            labels: None,
            instance: self.instance.clone(),
            pid: None,
            goodbye: false,
            back_within: None,
            failure: None,
            link: &self.link,
            stream: self.link.id(),
            grace: None,
            excused: Duration::ZERO,
            continues_stream: std::mem::replace(&mut self.has_spoken, true),
            wall_time: SystemTime::UNIX_EPOCH,
        }
    }
}

struct World {
    table: ClientTable,
    now: Moment,
    /// The time that has passed uncounted.
    excused: Duration,
}

impl World {
    fn new() -> Self {
        Self::with_rules(Rules::default())
    }

    fn with_levels(levels: Vec<Level>) -> Self {
        Self::with_rules(Rules { fallback: Arc::new(normal_policy(levels)), ..Rules::default() })
    }

    fn with_trust(trust: Trust) -> Self {
        Self::with_rules(Rules {
            fallback: Arc::new(Policy { trust, ..Policy::default() }),
            ..Rules::default()
        })
    }

    fn with_rules(rules: Rules) -> Self {
        Self {
            table: ClientTable::new(Arc::new(rules)),
            now: Moment::START,
            excused: Duration::ZERO,
        }
    }

    fn clocks(&self) -> Now {
        Now { counted: self.now, real: self.now + self.excused }
    }

    /// Lets time pass, calling the monitor only when it has asked to be called.
    fn pass(&mut self, time: Duration) {
        self.now = self.now + time;
        while self.table.poll_timeout() <= self.now {
            self.table.handle_timeout(self.table.poll_timeout());
        }
    }

    fn try_send(&mut self, beat: Beat<'_>) -> Result<Ack, Box<Conflict>> {
        let wall_time = match beat.wall_time {
            SystemTime::UNIX_EPOCH => beat.wall_time + self.clocks().real.since(Moment::START),
            chosen => chosen,
        };
        self.table.handle_beat(self.clocks(), &Beat { wall_time, ..beat })
    }

    fn send(&mut self, beat: Beat<'_>) -> Ack {
        self.try_send(beat).unwrap()
    }

    /// `count` beats, each an interval after the last.
    fn steady(&mut self, process: &mut Process, count: usize) {
        for _ in 0..count {
            self.pass(process.pace.interval);
            self.send(process.next());
        }
    }

    /// Ends the stream of `process` at its side.
    fn break_stream(&mut self, process: &Process) {
        process.link.close();
        self.table.end_stream(self.now, &process.client, process.link.id(), true);
    }

    /// Lets time pass until "a" is at `level`, and says how long that took.
    fn time_to(&mut self, level: &str) -> Duration {
        let began = self.now;
        while self.verdict().level.as_str() != level {
            self.pass(self.table.poll_timeout().since(self.now));
        }
        self.now.since(began)
    }

    /// Stores "a", and takes it back into a new table after `downtime`.
    fn restart(&mut self, downtime: Duration) {
        let mut saved = self.table.store(self.clocks(), &id("a"), Duration::MAX).unwrap();
        saved.age += downtime;
        self.excused += downtime;
        self.table = ClientTable::new(Arc::new(Rules::default()));
        self.table.restore(self.clocks(), saved, Restart { downtime, grace: 10 * SECOND });
    }

    fn failure(&self) -> String {
        Reason::or_empty(self.verdict().failure.as_ref())
    }

    /// A client named "a" that has beaten steadily for a minute.
    fn settled(&mut self) -> Process {
        let mut process = Process::new("a", "first");
        self.steady(&mut process, 60);
        assert_eq!(self.levels_entered(), [""; 0]);
        process
    }

    /// The transitions since the last call, and when each fell due.
    fn transitions(&mut self) -> Vec<(Transition, Moment)> {
        let events = self.table.poll_events().into_iter();
        let transitions = events.filter_map(|event| match event.change {
            Change::Level(transition) => Some((transition, event.due)),
            _ => None,
        });
        transitions.collect()
    }

    fn levels_entered(&mut self) -> Vec<String> {
        self.transitions().iter().map(|(transition, _)| transition.to.to_string()).collect()
    }

    fn verdict(&self) -> Verdict {
        Verdict::of(self.table.get(&id("a")).unwrap(), self.clocks(), None)
    }
}
