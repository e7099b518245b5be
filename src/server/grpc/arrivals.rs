//! One recording of a client's arrivals.

use futures_util::{Stream, stream};
use tokio::{sync::broadcast::Receiver, time::timeout};
use tonic::Status;

use super::{reply, watch::PROGRESS_PERIOD};
use crate::{
    api::{self, WatchArrivalsResponse},
    fleet::Arrival,
    monitor::Moment,
    server::telemetry::Rejection,
};

/// A trace with a hole would be a false one, so a reader that falls behind is cut off.
pub(super) fn arrivals(
    recorder: Receiver<Arrival>,
) -> impl Stream<Item = Result<WatchArrivalsResponse, Status>> {
    stream::try_unfold((recorder, None::<Moment>), async |(mut recorder, mut first)| {
        let mut arrivals = Vec::new();
        match timeout(PROGRESS_PERIOD, recorder.recv()).await {
            Ok(Ok(Arrival { time, sequence, interval })) => {
                let offset = time.since(*first.get_or_insert(time));
                arrivals.push(api::Arrival {
                    sequence,
                    offset: Some(reply::duration(offset)),
                    interval: interval.map(reply::duration),
                });
            }
            Ok(Err(_lagged)) => {
                Rejection::Lagged.count();
                return Err(Status::aborted("arrivals came faster than they were read"));
            }
            Err(_quiet) => {}
        }
        Ok(Some((WatchArrivalsResponse { arrivals }, (recorder, first))))
    })
}
