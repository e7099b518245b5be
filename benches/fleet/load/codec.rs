//! Encodes the beats of each protocol, and decodes its answers.

use std::time::Duration;

use phiwatch::api::{BeatRequest, BeatResponse, RelayResponse};
use prost::{DecodeError, Message};

use super::plan::{Plan, Protocol};
use crate::servers::etcd;

/// The key of `RelayRequest.beats`: field 1, with a length.
const BEATS_KEY: u8 = 1 << 3 | 2;

/// How long each relayed beat says that it has waited.
const AGE: Duration = Duration::from_millis(1);

pub(super) struct Codec {
    plan: Plan,
    /// A client's first beat, and each one after it. Both are filled in anew for each client.
    first: BeatRequest,
    later: BeatRequest,
}

/// An answer.
pub(super) struct Reply {
    /// Of the beat that it answers, if it says.
    pub(super) sequence: Option<u64>,
    pub(super) accepted: u64,
}

impl Codec {
    pub(super) fn new(plan: Plan) -> Self {
        let is_relayed = matches!(plan.protocol, Protocol::Relay { .. });
        let later =
            BeatRequest { age: AGE.try_into().ok().filter(|_| is_relayed), ..Default::default() };
        let labels = [("service", "checkout"), ("zone", "eu-1")];
        let first = BeatRequest {
            interval: plan.interval.try_into().ok(),
            labels: labels.map(|(key, value)| (key.into(), value.into())).into(),
            instance_id: format!("{:016x}", plan.instance),
            pid: std::process::id(),
            ..later.clone()
        };
        Self { plan, first, later }
    }

    pub(super) fn method(&self) -> &'static str {
        match self.plan.protocol {
            Protocol::Beat { .. } => "/phiwatch.v1.HeartbeatService/Beat",
            Protocol::Relay { .. } => "/phiwatch.v1.HeartbeatService/Relay",
            Protocol::Lease => etcd::KEEP_ALIVE,
        }
    }

    /// Adds a client's beat to `message`, and says whether it asks for an answer.
    pub(super) fn write(
        &mut self,
        client: usize,
        sequence: u64,
        is_first: bool,
        message: &mut Vec<u8>,
    ) -> bool {
        let beat = if is_first { &mut self.first } else { &mut self.later };
        beat.sequence = sequence;
        let written = match self.plan.protocol {
            Protocol::Lease => {
                etcd::KeepAliveRequest { id: etcd::lease_of(client) }.encode(message)
            }
            Protocol::Beat { ack_every } => {
                if is_first {
                    self.plan.write_id(client, &mut beat.client_id);
                }
                beat.quiet = !is_first && !(sequence + client as u64).is_multiple_of(ack_every);
                beat.encode(message)
            }
            Protocol::Relay { .. } => {
                self.plan.write_id(client, &mut beat.client_id);
                message.push(BEATS_KEY);
                beat.encode_length_delimited(message)
            }
        };
        written.expect("a vector grows as needed");
        !beat.quiet
    }

    pub(super) fn read(&self, message: &[u8]) -> Result<Reply, DecodeError> {
        let (sequence, accepted) = match self.plan.protocol {
            Protocol::Beat { .. } => (Some(BeatResponse::decode(message)?.sequence), 1),
            Protocol::Lease => (None, (etcd::Lease::decode(message)?.ttl > 0).into()),
            Protocol::Relay { .. } => (None, RelayResponse::decode(message)?.accepted.into()),
        };
        Ok(Reply { sequence, accepted })
    }
}
