//! Tells a lead what it has missed, when a client has recovered or left and it has not said so.

use std::{sync::Arc, time::Duration};

use tokio::time::sleep;

use super::handoff::{ClientsByMember, send_states};
use crate::{cluster::view::Views, fleet::Fleet};

/// Nearly always the lead has seen the same beats, and its announcement comes within this long.
const WAIT_FOR_LEAD: Duration = Duration::from_secs(1);

pub(crate) async fn report_missed_recoveries(fleet: Arc<Fleet>, views: Views) {
    loop {
        let disputed = fleet.confirmations().take_disputed();
        sleep(WAIT_FOR_LEAD).await;
        let view = views.borrow().clone();
        let mut by_lead = ClientsByMember::new();
        for id in disputed {
            if let Some(lead) = view.placement.first(&id, |_| true)
                && lead != view.own_id
                && fleet.inspect(&id, |client, _| client.disputes_level()) == Some(true)
            {
                by_lead.entry(lead).or_default().push(id);
            }
        }
        send_states(&fleet, &view, by_lead).await;
    }
}
