//! Beats sent by hand.

use phiwatch::api::{BeatRequest, BeatResponse, heartbeat_service_client::HeartbeatServiceClient};
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Status, Streaming, transport::Channel};

use super::wait::soon;

pub fn beat(id: &str) -> BeatRequest {
    BeatRequest { client_id: id.to_owned(), ..BeatRequest::default() }
}

pub fn goodbye(id: &str) -> BeatRequest {
    BeatRequest { goodbye: true, ..beat(id) }
}

pub fn labelled(id: &str, key: &str, value: &str) -> BeatRequest {
    BeatRequest { labels: [(key.to_owned(), value.to_owned())].into(), ..beat(id) }
}

pub struct BeatStream {
    beats: mpsc::UnboundedSender<BeatRequest>,
    acks: Streaming<BeatResponse>,
}

impl BeatStream {
    pub async fn open(channel: Channel) -> Self {
        Self::try_open(channel).await.unwrap()
    }

    pub async fn try_open(channel: Channel) -> Result<Self, Status> {
        let (beats, queue) = mpsc::unbounded_channel();
        let mut client = HeartbeatServiceClient::new(channel);
        let acks = client.beat(UnboundedReceiverStream::new(queue)).await?.into_inner();
        Ok(Self { beats, acks })
    }

    /// Sends `beat`, without waiting for the answer.
    pub fn push(&self, beat: BeatRequest) {
        let _ = self.beats.send(beat);
    }

    pub async fn answer(&mut self) -> Result<BeatResponse, Status> {
        Ok(soon("an acknowledgement", self.acks.message()).await?.unwrap())
    }

    pub async fn send(&mut self, beat: BeatRequest) -> Result<BeatResponse, Status> {
        self.push(beat);
        self.answer().await
    }
}
