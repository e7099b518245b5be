//! Another member, and the connections to it.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use futures_util::stream;
use parking_lot::Mutex;
use serde::{Serialize, de::DeserializeOwned};
use tokio::{
    sync::mpsc,
    task::JoinSet,
    time::{sleep, timeout},
};
use tonic::{Response, Status};

use super::keys::Keys;
use crate::{
    api::peer::{
        AskPageRequest, Envelope, IdentifyRequest, SendRequest,
        peer_service_client::PeerServiceClient,
    },
    client::{Connection, Server, Uplink},
    cluster::member::{Member, MemberId},
};

/// How long a member may take over a call that scans nothing.
const CALL_LIMIT: Duration = Duration::from_secs(2);

/// Room for a batch of clients that have the largest labels.
const MAX_MESSAGE_BYTES: usize = 16 << 20;

/// How many envelopes may wait for the network. Later ones are dropped.
const QUEUE: usize = 1024;

const REDIAL_PERIOD: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub(crate) struct Peer {
    pub(super) member: Member,
    /// Carries the beats of the clients that it observes. It is never quiet, so it also tells
    /// whether the member answers calls.
    pub(super) uplink: Arc<Uplink>,
    /// Leads to the present stream of envelopes, which has a connection of its own.
    envelopes: Arc<Mutex<Option<mpsc::Sender<Envelope>>>>,
    /// For queries.
    connection: Connection,
    _sending: JoinSet<()>,
}

impl Peer {
    /// It may be this monitor itself, whose id is `own_id`. That one is sent only queries.
    pub(super) fn dial(member: Member, own_id: MemberId, keys: &Keys) -> Option<Self> {
        let server = Server::new(&member.grpc.to_string(), &keys.client).ok()?;
        let connection = server.connect_lazily().ok()?;
        let uplink = Arc::new(Uplink::new(format!("{own_id:016x}")));
        let envelopes = Arc::new(Mutex::new(None));
        let mut sending = JoinSet::new();
        if member.id != own_id {
            sending.spawn(send_envelopes(server.connect_lazily().ok()?, envelopes.clone()));
            let uplink = uplink.clone();
            sending.spawn(async move { uplink.run(&[server]).await });
        }
        Some(Self { member, uplink, envelopes, connection, _sending: sending })
    }

    /// It may be lost.
    pub(super) fn send(&self, envelope: Envelope) {
        if let Some(queue) = &*self.envelopes.lock() {
            let _ = queue.try_send(envelope);
        }
    }

    /// A new member is taken to be, until it fails.
    pub(super) fn is_reachable(&self) -> bool {
        self.uplink.status().error.is_none()
    }

    /// Whether it is known to be.
    pub(super) fn answers(&self) -> bool {
        self.uplink.status().connected
    }

    pub(super) fn client(&self) -> PeerServiceClient<Connection> {
        PeerServiceClient::new(self.connection.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    /// What it goes by in `members` and in metrics.
    pub(crate) fn name(&self) -> String {
        self.member.gossip.to_string()
    }

    /// How many beats for it did not fit in their queue.
    pub(crate) fn dropped_beats(&self) -> u64 {
        self.uplink.dropped()
    }

    /// Its status page's answer to a `question` from this monitor's, if it gives one.
    pub(crate) async fn ask_page<A: DeserializeOwned>(
        &self,
        question: &impl Serialize,
    ) -> Option<A> {
        let request = AskPageRequest { json: serde_json::to_string(question).ok()? };
        serde_json::from_str(&self.slow_answer(self.client().ask_page(request)).await?.json).ok()
    }

    /// The answer to a `call` that may be long, unless the member stops answering altogether.
    pub(super) async fn slow_answer<T>(
        &self,
        call: impl Future<Output = Result<Response<T>, Status>>,
    ) -> Option<T> {
        let lost = async {
            while self.is_reachable() {
                sleep(Duration::from_millis(100)).await;
            }
        };
        tokio::select! {
            answer = call => answer.ok().map(Response::into_inner),
            () = lost => None,
        }
    }
}

/// Keeps a stream open, and its queue in `slot`. What waits when a stream breaks is stale, and is dropped.
fn send_envelopes(
    connection: Connection,
    slot: Arc<Mutex<Option<mpsc::Sender<Envelope>>>>,
) -> impl Future<Output = ()> {
    let open = move || {
        let (sender, mut queue) = mpsc::channel(QUEUE);
        *slot.lock() = Some(sender);
        let request = |envelope| SendRequest { envelope: Some(envelope) };
        stream::poll_fn(move |cx| queue.poll_recv(cx).map(|next| next.map(request)))
    };
    // The first is open at once, for what is sent before the task runs.
    let mut requests = open();
    async move {
        let mut client = PeerServiceClient::new(connection);
        loop {
            if let Ok(mut answers) = client.send(requests).await.map(Response::into_inner) {
                let _ = answers.message().await;
            }
            requests = open();
            sleep(REDIAL_PERIOD).await;
        }
    }
}

/// The id and the boot of the member that answers at `address`, if one does.
pub(super) async fn identify(address: SocketAddr, keys: &Keys) -> Option<(MemberId, u64)> {
    let connection = Server::new(&address.to_string(), &keys.client).ok()?.connect_lazily().ok()?;
    let answer =
        quick_answer(PeerServiceClient::new(connection).identify(IdentifyRequest {})).await?;
    Some((answer.id, answer.boot))
}

/// The answer to a `call` that should be quick, if one comes in time.
pub(super) async fn quick_answer<T>(
    call: impl Future<Output = Result<Response<T>, Status>>,
) -> Option<T> {
    timeout(CALL_LIMIT, call).await.ok()?.ok().map(Response::into_inner)
}
