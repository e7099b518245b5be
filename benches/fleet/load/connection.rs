//! One HTTP/2 connection, with its flow control. Response headers are not decoded.

use std::{
    io::{self, ErrorKind, Read, Write},
    mem,
};

use mio::net::TcpStream;
use prost::bytes::{Buf, BytesMut};

use super::frame::{self, Frame};

/// What the server may send: more than any stream here gets, and topped up for the connection.
const RECEIVE_WINDOW: u32 = 1 << 30;

/// With this many bytes unsent, the server is not keeping up.
const MAX_BACKLOG: usize = 1 << 20;

pub(super) struct Connection {
    socket: TcpStream,
    /// The streams' frames, in order, until the server's windows have room for them.
    waiting: BytesMut,
    output: BytesMut,
    input: BytesMut,
    streams: Vec<Stream>,
    window: i64,
    initial_window: i64,
    received: u32,
}

struct Stream {
    /// The caller's name for it.
    tag: usize,
    /// Its window, less the initial one.
    credit: i64,
    input: Vec<u8>,
}

impl Connection {
    pub(super) fn new(socket: TcpStream) -> Self {
        let mut output = BytesMut::from(frame::PREFACE);
        let size = RECEIVE_WINDOW.to_be_bytes();
        let setting = [&frame::INITIAL_WINDOW_SIZE[..], &size].concat();
        frame::write(&mut output, frame::SETTINGS, 0, 0, &setting);
        frame::write(&mut output, frame::WINDOW_UPDATE, 0, 0, &size);
        Self {
            socket,
            waiting: BytesMut::new(),
            output,
            input: BytesMut::new(),
            streams: Vec::new(),
            window: frame::DEFAULT_WINDOW,
            initial_window: frame::DEFAULT_WINDOW,
            received: 0,
        }
    }

    /// Begins a call, and gives its stream's id.
    pub(super) fn open(&mut self, tag: usize, headers: &[u8]) -> u32 {
        let id = self.streams.len() as u32 * 2 + 1;
        self.streams.push(Stream { tag, credit: 0, input: Vec::new() });
        frame::write(&mut self.waiting, frame::HEADERS, frame::END_HEADERS, id, headers);
        id
    }

    pub(super) fn tags(&self) -> impl Iterator<Item = usize> {
        self.streams.iter().map(|stream| stream.tag)
    }

    pub(super) fn is_backed_up(&self) -> bool {
        self.waiting.len() + self.output.len() > MAX_BACKLOG
    }

    /// Queues a message that begins with room for its prefix.
    pub(super) fn send(&mut self, stream: u32, message: &mut [u8]) {
        let length = (message.len() - frame::MESSAGE_PREFIX) as u32;
        message[1..frame::MESSAGE_PREFIX].copy_from_slice(&length.to_be_bytes());
        for part in message.chunks(frame::MAX_PAYLOAD) {
            frame::write(&mut self.waiting, frame::DATA, 0, stream, part);
        }
    }

    /// Writes as much as the windows and the socket take.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        while let Some(next) = Frame::read(&self.waiting) {
            let stream = &mut self.streams[next.stream as usize / 2];
            let cost = if next.kind == frame::DATA { next.payload.len() as i64 } else { 0 };
            if cost > self.window.min(self.initial_window + stream.credit) {
                break;
            }
            self.window -= cost;
            stream.credit -= cost;
            let size = next.size();
            self.output.extend_from_slice(&self.waiting[..size]);
            self.waiting.advance(size);
        }
        while !self.output.is_empty() {
            match self.socket.write(&self.output) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                written => self.output.advance(written?),
            }
        }
        Ok(())
    }

    /// Reads what has come. `on_message` gets a stream's tag with each message, and `None` at the
    /// stream's end.
    pub(super) fn receive(
        &mut self,
        buffer: &mut [u8],
        mut on_message: impl FnMut(usize, Option<&[u8]>),
    ) -> io::Result<()> {
        loop {
            let length = match self.socket.read(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                length => length?,
            };
            let mut input = mem::take(&mut self.input);
            input.extend_from_slice(&buffer[..length]);
            while let Some(next) = Frame::read(&input) {
                self.handle(&next, &mut on_message);
                input.advance(next.size());
            }
            self.input = input;
            // A short read has drained the socket, which saves a system call for each beat.
            if length < buffer.len() {
                return Ok(());
            }
        }
    }

    fn handle(&mut self, sent: &Frame<'_>, on_message: &mut impl FnMut(usize, Option<&[u8]>)) {
        let Frame { kind, flags, mut payload, .. } = *sent;
        let stream = self.streams.get_mut(sent.stream as usize / 2).filter(|_| sent.stream > 0);
        match (kind, stream) {
            (frame::DATA, Some(stream)) => {
                stream.input.extend_from_slice(payload);
                let mut rest = &stream.input[..];
                while let Some(message) = frame::message(rest) {
                    on_message(stream.tag, Some(message));
                    rest = &rest[frame::MESSAGE_PREFIX + message.len()..];
                }
                stream.input.drain(..stream.input.len() - rest.len());
                self.received += payload.len() as u32;
                if self.received > RECEIVE_WINDOW / 2 {
                    let size = mem::take(&mut self.received).to_be_bytes();
                    frame::write(&mut self.output, frame::WINDOW_UPDATE, 0, 0, &size);
                }
            }
            (frame::HEADERS, Some(_)) if flags & frame::END_STREAM == 0 => {}
            (frame::HEADERS | frame::RST_STREAM, Some(stream)) => {
                // Its window will never open, and its frames must not hold up those behind them.
                stream.credit = i32::MAX.into();
                on_message(stream.tag, None);
            }
            (frame::WINDOW_UPDATE, Some(stream)) => stream.credit += i64::from(payload.get_u32()),
            (frame::WINDOW_UPDATE, None) => self.window += i64::from(payload.get_u32()),
            (frame::SETTINGS, None) if flags & frame::ACK == 0 => {
                let mut settings = payload.chunks(6);
                let size = settings.find_map(|one| one.strip_prefix(&frame::INITIAL_WINDOW_SIZE));
                self.initial_window = size.map_or(self.initial_window, |mut s| s.get_u32().into());
                frame::write(&mut self.output, frame::SETTINGS, frame::ACK, 0, &[]);
            }
            (frame::PING, None) if flags & frame::ACK == 0 => {
                frame::write(&mut self.output, frame::PING, frame::ACK, 0, payload);
            }
            _ => {}
        }
    }
}
