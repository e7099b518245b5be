//! The end of what a check writes.

use std::{
    collections::VecDeque,
    io::{self, PipeWriter, Read},
    sync::{Arc, mpsc},
    thread,
    time::Duration,
};

use parking_lot::Mutex;

/// It leaves room in a reason for what comes before it.
const KEPT_BYTES: usize = 400;

/// The pipe stays open if the check has left a process behind, so its end is waited for only this long.
const DRAIN_TIME: Duration = Duration::from_millis(100);

pub(super) struct LastOutput {
    tail: Arc<Mutex<VecDeque<u8>>>,
    /// It is closed at the end of the pipe.
    reading: mpsc::Receiver<()>,
}

impl LastOutput {
    /// Keeps the end of what goes into the pipe, for as long as anyone has that open.
    pub(super) fn capture() -> io::Result<(Self, PipeWriter)> {
        let (mut pipe, writer) = io::pipe()?;
        let (running, reading) = mpsc::channel();
        let tail = Arc::new(Mutex::new(VecDeque::new()));
        let output = Self { tail: tail.clone(), reading };
        thread::Builder::new().spawn(move || {
            let _running = running;
            let mut chunk = [0; 4096];
            while let Ok(length @ 1..) = pipe.read(&mut chunk) {
                let mut tail = tail.lock();
                tail.extend(&chunk[..length]);
                let excess = tail.len().saturating_sub(KEPT_BYTES);
                tail.drain(..excess);
            }
        })?;
        Ok((output, writer))
    }

    /// Its last whole lines on one line, or else the end of its last.
    pub(super) fn finish(self) -> String {
        let _ = self.reading.recv_timeout(DRAIN_TIME);
        let mut tail = self.tail.lock();
        let is_cut = tail.len() == KEPT_BYTES;
        // Unlike the usual stand-in for a bad byte, this one takes no more room.
        let text = String::from_utf8_lossy(tail.make_contiguous()).replace('\u{fffd}', "?");
        let lines = text.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty());
        let lines: Vec<_> = lines.collect();
        lines[usize::from(is_cut && lines.len() > 1)..].join(" ")
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    fn last_of(bytes: &[u8]) -> String {
        let (output, mut pipe) = LastOutput::capture().unwrap();
        pipe.write_all(bytes).unwrap();
        drop(pipe);
        let _ = output.reading.recv();
        output.finish()
    }

    #[test]
    fn only_the_end_of_a_flood_is_kept() {
        let flood = ["x".repeat(1_000_000).as_bytes(), b"\r\n\nno route\n to db\xff\n"].concat();
        assert_eq!(last_of(&flood), "no route to db?");
        assert_eq!(last_of(&[b'x'; 5000]).len(), KEPT_BYTES);
    }
}
