//! The handle that beats for many ids over one stream.

use std::{collections::BTreeMap, pin::pin, sync::Arc};

use futures_util::FutureExt;
use tokio::time::Instant;

use super::{
    endpoint::Server,
    error::Error,
    goodbye::{self, GoodbyeSender},
    outgoing::{Outgoing, OutgoingKind},
    runtime,
    status::Status,
    uplink::Uplink,
    validation::check_client,
    verdict_slot::{LastVerdict, VerdictSlot},
};
use crate::{api::BeatRequest, limits::cut_reason};

/// Sends the beats of many clients in batches, as a gateway does for its devices.
///
/// Each beat carries the time that it waited, so batching does not read as jitter. If the relay is
/// dropped or its process dies, the monitor raises one event and gives the clients a grace.
///
/// ```no_run
/// use phiwatch::client::Heartbeat;
///
/// let relay = Heartbeat::builder("gateway-1").label("site", "depot").start_relay()?;
/// let sensor = relay.client("sensor-17", [("floor", "2")])?;
/// sensor.beat(); // each time that the sensor is heard from
/// relay.goodbye_blocking()?;
/// # Ok::<(), phiwatch::client::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "no beat is sent once this is dropped"]
pub struct Relay {
    /// What all of its clients' beats have in common.
    template: BeatRequest,
    uplink: Arc<Uplink>,
    goodbye: GoodbyeSender<()>,
}

/// One client of a [`Relay`]. It beats only when it is told to.
#[derive(Debug)]
pub struct RelayedClient {
    beat: BeatRequest,
    uplink: Arc<Uplink>,
    verdict_slot: VerdictSlot,
}

impl Relay {
    pub(super) fn start(
        name: String,
        template: BeatRequest,
        servers: Vec<Server>,
    ) -> Result<Self, Error> {
        let uplink = Arc::new(Uplink::new(name));
        let (goodbye, goodbye_receiver) = goodbye::channel();
        let shared = uplink.clone();
        runtime::handle().map_err(Error::Thread)?.spawn(async move {
            let mut sending = pin!(shared.run(&servers));
            if let Some(((), request)) = goodbye_receiver.recv_during(&mut sending).await {
                shared.leave();
                request.answer(sending.map(|()| true)).await;
            }
        });
        Ok(Self { template, uplink, goodbye })
    }

    /// A client with the relay's interval and labels, and these `labels` besides.
    pub fn client<K: Into<String>, V: Into<String>>(
        &self,
        client_id: impl Into<String>,
        labels: impl IntoIterator<Item = (K, V)>,
    ) -> Result<RelayedClient, Error> {
        let own = labels.into_iter().map(|(key, value)| (key.into(), value.into()));
        let labels: BTreeMap<_, _> = self.template.labels.clone().into_iter().chain(own).collect();
        let beat = BeatRequest { client_id: client_id.into(), labels, ..self.template.clone() };
        check_client(&beat.client_id, &beat.labels)?;
        Ok(RelayedClient {
            beat,
            uplink: self.uplink.clone(),
            verdict_slot: VerdictSlot::default(),
        })
    }

    /// Whether the batches are being heard. It has no level.
    pub fn status(&self) -> Status {
        self.uplink.status()
    }

    /// Sends what is waiting, and tells the monitor that the relay is stopping on purpose. That is
    /// no goodbye for its clients, which are expected to go on by another way.
    pub fn goodbye(self) -> impl Future<Output = Result<(), Error>> + Send {
        self.goodbye.say(())
    }

    /// [`Relay::goodbye`] for code that is not async.
    pub fn goodbye_blocking(self) -> Result<(), Error> {
        self.goodbye.say_blocking(())
    }
}

impl RelayedClient {
    /// Puts a beat in the next batch. It never waits for the network.
    pub fn beat(&self) {
        self.push(self.beat.clone(), OutgoingKind::Beat);
    }

    /// Tells the monitor, in the next batch, that the client is leaving on purpose.
    pub fn goodbye(self) {
        self.push(BeatRequest { goodbye: true, ..self.beat.clone() }, OutgoingKind::Beat);
    }

    /// Tells the monitor, in place of a beat, why the client is not fit to send one. That raises a
    /// level only after a few intervals.
    pub fn fail_check(&self, reason: &str) {
        self.report(reason, false);
    }

    /// Tells the monitor that the client is down, and why. It enters every level at once, and recovers
    /// if it beats again.
    pub fn fail(&self, reason: &str) {
        self.report(reason, true);
    }

    /// Whether its beats are being heard, and what the monitor makes of them.
    pub fn status(&self) -> Status {
        match self.verdict_slot.read() {
            LastVerdict::None => Status { connected: false, ..self.uplink.status() },
            LastVerdict::Level(level) => Status { level: Some(level), ..self.uplink.status() },
            LastVerdict::Refused(_, why) => {
                Status { connected: false, level: None, error: Some(why) }
            }
        }
    }

    fn report(&self, reason: &str, is_fatal: bool) {
        let reason = cut_reason(reason).to_owned();
        self.push(self.beat.clone(), OutgoingKind::Failure { reason, is_fatal });
    }

    fn push(&self, beat: BeatRequest, kind: OutgoingKind) {
        let verdict_slot = Some(self.verdict_slot.clone());
        self.uplink.push(Outgoing { beat, kind, received: Instant::now(), verdict_slot });
    }
}
