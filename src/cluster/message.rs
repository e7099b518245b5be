//! Messages on their way to other members. Any of them may be lost, repeated or overtaken.

use std::time::Duration;

use super::member::MemberId;
use crate::{
    api::peer::{Envelope, envelope::Body},
    monitor::Moment,
};

/// The most clients, records or entries in one message, and about the most bytes. A status must
/// not wait for long behind one.
pub(super) const BATCH: usize = 500;
pub(super) const BATCH_BYTES: usize = 256 << 10;

const RESEND_AFTER: Duration = Duration::from_millis(700);

/// What a step of this member's has to send.
#[derive(Debug, Default)]
pub(crate) struct Transmits {
    sender: MemberId,
    pub(crate) now: Vec<Envelope>,
    /// These must wait until all that the step has changed is saved.
    pub(crate) once_saved: Vec<Envelope>,
}

impl Transmits {
    pub(super) fn new(sender: MemberId) -> Self {
        Self { sender, ..Self::default() }
    }

    /// Sends a message that needs no answer.
    pub(super) fn send(&mut self, recipient: MemberId, body: Body) {
        self.now.push(self.envelope(recipient, 0, body));
    }

    pub(super) fn answer(&mut self, caller: Caller, body: Body) {
        self.now.push(self.envelope(caller.member, caller.call, body));
    }

    pub(super) fn answer_once_saved(&mut self, caller: Caller, body: Body) {
        self.once_saved.push(self.envelope(caller.member, caller.call, body));
    }

    fn envelope(&self, recipient: MemberId, call: u64, body: Body) -> Envelope {
        Envelope { sender: self.sender, recipient, call, body: Some(body) }
    }
}

/// Who sent a message, and the number of the call that it makes or answers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Caller {
    pub(super) member: MemberId,
    pub(super) call: u64,
}

/// A message that is sent again and again until it is answered. With no body of its own, it is made
/// anew each time.
#[derive(Debug)]
pub(super) struct Call<B = Body> {
    callee: Caller,
    body: B,
    resend_at: Moment,
}

impl<B> Call<B> {
    /// It goes out at the first poll.
    pub(super) fn new(member: MemberId, body: B) -> Self {
        let callee = Caller { member, call: fastrand::u64(1..) };
        Self { callee, body, resend_at: Moment::default() }
    }

    pub(super) fn member(&self) -> MemberId {
        self.callee.member
    }

    /// Sends what `make` gives, if it is time to. `now` is in real time.
    pub(super) fn poll_with(
        &mut self,
        now: Moment,
        make: impl FnOnce(&B) -> Body,
        out: &mut Transmits,
    ) {
        if self.resend_at <= now {
            self.resend_at = now + RESEND_AFTER;
            out.now.push(out.envelope(self.callee.member, self.callee.call, make(&self.body)));
        }
    }

    pub(super) fn is_answered_by(&self, answer: Caller) -> bool {
        self.callee == answer
    }
}

impl Call {
    pub(super) fn poll(&mut self, now: Moment, out: &mut Transmits) {
        self.poll_with(now, Body::clone, out);
    }
}
