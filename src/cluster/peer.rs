//! Another member, and the connections to it.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use serde::{Serialize, de::DeserializeOwned};
use tokio::time::{Instant, timeout};
use tokio_util::task::AbortOnDropHandle;
use tonic::{Response, Status};

use super::{
    keys::Keys,
    membership::{Member, MemberId},
};
use crate::{
    api::peer::{GlanceRequest, Report, peer_service_client::PeerServiceClient},
    client::{Connection, Server, Uplink},
};

/// How long a member may take over a call that scans nothing.
const CALL_LIMIT: Duration = Duration::from_secs(2);

/// Room for a batch of clients that have the largest labels.
const MAX_MESSAGE_BYTES: usize = 16 << 20;

#[derive(Debug)]
pub(crate) struct Peer {
    pub(super) member: Member,
    /// When this run of it was first seen.
    pub(super) since: Instant,
    /// Carries the beats of the clients that it observes. It is never quiet, so it also tells
    /// whether the member can be reached.
    pub(super) uplink: Arc<Uplink>,
    /// How it last said that it was doing.
    pub(super) report: Mutex<Report>,
    connection: Connection,
    _sending: Option<AbortOnDropHandle<()>>,
}

impl Peer {
    /// It may be this monitor itself, whose id is `own_id`. That one is sent no beats.
    pub(super) fn dial(member: Member, own_id: MemberId, keys: &Keys) -> Option<Self> {
        let server = Server::new(&member.grpc.to_string(), &keys.client).ok()?;
        let connection = server.connect_lazily().ok()?;
        let uplink = Arc::new(Uplink::new(format!("{own_id:016x}")));
        let mut sending = None;
        if member.id != own_id {
            let uplink = uplink.clone();
            let task = tokio::spawn(async move { uplink.run(&[server]).await });
            sending = Some(AbortOnDropHandle::new(task));
        }
        Some(Self {
            member,
            since: Instant::now(),
            uplink,
            report: Mutex::default(),
            connection,
            _sending: sending,
        })
    }

    /// A new member is taken to be, until it fails.
    pub(super) fn is_reachable(&self) -> bool {
        self.uplink.status().error.is_none()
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
        let request = GlanceRequest { json: serde_json::to_string(question).ok()? };
        serde_json::from_str(&self.slow_answer(self.client().glance(request)).await?.json).ok()
    }

    /// The answer to a `call` that may be long, unless the member stops answering altogether.
    pub(super) async fn slow_answer<T>(
        &self,
        call: impl Future<Output = Result<Response<T>, Status>>,
    ) -> Option<T> {
        let lost = async {
            while self.is_reachable() {
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        };
        tokio::select! {
            answer = call => answer.ok().map(Response::into_inner),
            () = lost => None,
        }
    }
}

/// The answer to a `call` that should be quick, if one comes in time.
pub(super) async fn quick_answer<T>(
    call: impl Future<Output = Result<Response<T>, Status>>,
) -> Option<T> {
    timeout(CALL_LIMIT, call).await.ok()?.ok().map(Response::into_inner)
}
