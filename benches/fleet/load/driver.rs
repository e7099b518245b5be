//! The load's thread: sends what is due at each tick, and reads answers in between.

use std::{
    collections::VecDeque,
    io::{self, ErrorKind},
    os::fd::{AsFd, AsRawFd},
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};

use mio::{Events, Interest, Poll, Token, net::TcpStream, unix::SourceFd};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

use super::{
    codec::{Codec, Reply},
    connection::Connection,
    controls::Controls,
    frame,
    plan::Plan,
    tally::Tally,
};

const TICK: Duration = Duration::from_millis(1);
const TIMER: Token = Token(usize::MAX);

pub(super) struct Driver {
    plan: Plan,
    controls: Arc<Controls>,
    codec: Codec,
    headers: Vec<u8>,
    poll: Poll,
    timer: TimerFd,
    /// Each is dialled when it is first needed.
    connections: Vec<Option<Connection>>,
    calls: Vec<Call>,
    /// Whether each slot's clients have sent their first beat.
    introduced: Vec<bool>,
    /// The next message, counted over all rounds, and its time.
    turn: usize,
    due: Instant,
    message: Vec<u8>,
}

#[derive(Clone, Default)]
struct Call {
    stream: Option<u32>,
    has_ended: bool,
    /// The messages that await an answer: their sequence number, beats and time.
    awaited: VecDeque<(u64, u64, Instant)>,
}

impl Call {
    fn handle_reply(&mut self, Reply { sequence, accepted }: Reply, tally: &mut Tally) {
        // A change of level is answered unasked, and a server that is not read drops answers.
        while let Some((asked, beats, sent)) =
            self.awaited.pop_front_if(|asked| sequence.is_none_or(|answered| asked.0 <= answered))
        {
            if sequence.is_none_or(|answered| asked == answered) {
                tally.answered += accepted;
                tally.refused += beats - accepted;
                tally.round_trips.record(sent.elapsed());
                return;
            }
        }
    }

    fn end(&mut self, tally: &mut Tally) {
        if !self.has_ended {
            self.has_ended = true;
            tally.broken += 1;
        }
    }
}

impl Driver {
    pub(super) fn new(plan: Plan, controls: Arc<Controls>) -> io::Result<Self> {
        let poll = Poll::new()?;
        let codec = Codec::new(plan.clone());
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC)?;
        timer.set(Expiration::Interval(TICK.into()), TimerSetTimeFlags::empty())?;
        let source = &mut SourceFd(&timer.as_fd().as_raw_fd());
        poll.registry().register(source, TIMER, Interest::READABLE)?;
        Ok(Self {
            headers: frame::call_headers(&plan.address.to_string(), codec.method()),
            connections: (0..plan.connections).map(|_| None).collect(),
            calls: vec![Call::default(); plan.streams()],
            introduced: vec![false; plan.slots()],
            turn: 0,
            due: Instant::now(),
            message: Vec::new(),
            plan,
            controls,
            codec,
            poll,
            timer,
        })
    }

    pub(super) fn run(mut self) -> io::Result<()> {
        let controls = self.controls.clone();
        let mut events = Events::with_capacity(1024);
        let mut buffer = vec![0; 64 << 10];
        while !controls.stopped.load(Relaxed) {
            match self.poll.poll(&mut events, None) {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                outcome => outcome?,
            }
            let tally = &mut controls.tally.lock();
            for event in &events {
                if event.token() == TIMER {
                    self.timer.wait()?;
                    self.send_due(tally);
                } else {
                    self.receive(event.token().0, &mut buffer, event.is_read_closed(), tally);
                }
            }
        }
        Ok(())
    }

    fn send_due(&mut self, tally: &mut Tally) {
        let now = Instant::now();
        let interval = *self.controls.interval.lock();
        let slots = self.plan.slots();
        let joining = self.plan.joining_rounds();
        let mut written = Vec::new();
        while self.due <= now {
            let round = self.turn / slots;
            let slot = self.turn % slots;
            if let Some(earlier) = round.checked_sub(slot % joining) {
                let lag = now - self.due;
                let sequence = self.plan.first_sequence + earlier as u64;
                tally.lags.record(lag);
                // A beat that is a whole interval late has been overtaken by the next.
                let index = if lag < interval { self.send(slot, sequence, tally) } else { None };
                match index {
                    Some(index) => written.push(index),
                    None => tally.missed += self.plan.clients_in(slot).len() as u64,
                }
            }
            self.turn += 1;
            self.due += (interval / slots as u32).max(Duration::from_nanos(1));
        }
        for index in written {
            self.flush(index, tally);
        }
    }

    /// Queues a slot's message and gives its connection, unless that cannot take it.
    fn send(&mut self, slot: usize, sequence: u64, tally: &mut Tally) -> Option<usize> {
        let tag = slot % self.calls.len();
        let index = tag % self.connections.len();
        if self.calls[tag].has_ended {
            return None;
        }
        if self.connections[index].is_none() {
            match self.dial(index) {
                Ok(connection) => self.connections[index] = Some(connection),
                Err(_) => self.calls[tag].end(tally),
            }
        }
        let connection = self.connections[index].as_mut().filter(|it| !it.is_backed_up())?;
        let call = &mut self.calls[tag];
        let is_first = !self.introduced[slot];
        self.introduced[slot] = true;

        self.message.clear();
        self.message.resize(frame::MESSAGE_PREFIX, 0);
        let mut beats = 0;
        let mut asks = false;
        for client in self.plan.clients_in(slot) {
            if !self.controls.stopped_clients[client].load(Relaxed) {
                asks = self.codec.write(client, sequence, is_first, &mut self.message);
                beats += 1;
            }
        }
        if beats > 0 {
            let stream = match call.stream {
                Some(stream) => stream,
                None => connection.open(tag, &self.headers),
            };
            call.stream = Some(stream);
            connection.send(stream, &mut self.message);
            tally.sent += beats;
        }
        if asks {
            tally.asked += beats;
            call.awaited.push_back((sequence, beats, Instant::now()));
        }
        Some(index)
    }

    fn dial(&self, index: usize) -> io::Result<Connection> {
        let mut socket = TcpStream::connect(self.plan.address)?;
        socket.set_nodelay(true)?;
        let interest = Interest::READABLE | Interest::WRITABLE;
        self.poll.registry().register(&mut socket, Token(index), interest)?;
        Ok(Connection::new(socket))
    }

    fn receive(&mut self, index: usize, buffer: &mut [u8], is_closed: bool, tally: &mut Tally) {
        let Some(connection) = &mut self.connections[index] else { return };
        let outcome = connection.receive(buffer, |tag, message| {
            match message.and_then(|message| self.codec.read(message).ok()) {
                Some(reply) => self.calls[tag].handle_reply(reply, tally),
                None => self.calls[tag].end(tally),
            }
        });
        match outcome {
            Ok(()) if !is_closed => self.flush(index, tally),
            _ => self.close(index, tally),
        }
    }

    fn flush(&mut self, index: usize, tally: &mut Tally) {
        if let Some(connection) = &mut self.connections[index]
            && connection.flush().is_err()
        {
            self.close(index, tally);
        }
    }

    fn close(&mut self, index: usize, tally: &mut Tally) {
        if let Some(connection) = self.connections[index].take() {
            for tag in connection.tags() {
                self.calls[tag].end(tally);
            }
        }
    }
}
