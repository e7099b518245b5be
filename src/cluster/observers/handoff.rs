//! Hands clients' states to their new observers when the members change.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures_util::future::join_all;
use tokio::time::{sleep, timeout};

use crate::{
    actions::Actions,
    api::peer::{ClientState, HandRequest},
    cluster::{
        membership::MemberId,
        peer::quick_answer,
        proto_conversion::{from_state, to_state},
        view::{View, Views},
    },
    fleet::Fleet,
    monitor::{Client, ClientId, SavedClient},
    store::Store,
    task::blocking,
};

/// Clients in one call.
pub(super) const BATCH: usize = 500;

/// Lets the other members hear of a change too, so that they expect what is handed to them.
const SETTLING: Duration = Duration::from_millis(300);

/// A monitor that has been away follows the others this long before it hands over anything, so
/// that it does not bring back a client that was forgotten.
const CATCHING_UP: Duration = Duration::from_secs(3);

/// How often to try again, and to look for clients that came here under another member's view.
const SWEEP_PERIOD: Duration = Duration::from_secs(10);

pub(super) type ClientsByMember = BTreeMap<MemberId, Vec<ClientId>>;

/// What a change of view asks of this monitor.
#[derive(Default)]
struct Plan {
    to_send: ClientsByMember,
    /// The clients that it no longer observes.
    to_evict: Vec<ClientId>,
}

impl Plan {
    /// It blocks.
    fn new(fleet: &Fleet, old: &View, new: &View) -> Self {
        let mut plan = Self::default();
        fleet.inspect_all(|client, _| plan.add(client.id(), old, new));
        plan
    }

    fn add(&mut self, id: &ClientId, old: &View, new: &View) {
        let mut recipients = new.placement.observers(id);
        if recipients.contains(&new.own_id) {
            let before = old.placement.observers(id);
            let has_it = |member| before.contains(&member) && new.shares(old, member);
            recipients.retain(|&member| member != new.own_id && !has_it(member));
        } else {
            self.to_evict.push(id.clone());
        }
        for member in recipients {
            self.to_send.entry(member).or_default().push(id.clone());
        }
    }
}

/// After each change of view, hands every client to its new observers. One that this monitor no
/// longer observes is evicted only once all of those have it.
pub(crate) async fn rebalance(fleet: Arc<Fleet>, mut views: Views) {
    let mut settled = Arc::new(View::alone(views.borrow().own_id));
    let mut was_away = true;
    loop {
        sleep(if was_away { CATCHING_UP } else { SETTLING }).await;
        let view = views.borrow_and_update().clone();
        was_away = view.is_isolated();
        if !was_away {
            let Plan { to_send, to_evict } =
                plan(fleet.clone(), settled.clone(), view.clone()).await;
            if send_states(&fleet, &view, to_send).await && Arc::ptr_eq(&view, &views.borrow()) {
                evict(fleet.clone(), to_evict).await;
                settled = view;
            }
        }
        let _ = timeout(SWEEP_PERIOD, views.changed()).await;
    }
}

async fn plan(fleet: Arc<Fleet>, old: Arc<View>, new: Arc<View>) -> Plan {
    blocking(move || Plan::new(&fleet, &old, &new)).await
}

async fn evict(fleet: Arc<Fleet>, ids: Vec<ClientId>) {
    blocking(move || {
        for id in ids {
            fleet.update(&id, |table| table.evict(fleet.now().counted, &id));
        }
    })
    .await;
}

/// Says whether all of them arrived.
pub(super) async fn send_states(fleet: &Fleet, view: &View, clients: ClientsByMember) -> bool {
    let send = async |(member, ids): (MemberId, Vec<ClientId>)| {
        let peer = view.peers.get(&member)?;
        for batch in ids.chunks(BATCH) {
            quick_answer(peer.client().hand(HandRequest { states: states_of(fleet, batch) }))
                .await?;
        }
        Some(())
    };
    join_all(clients.into_iter().map(send)).await.iter().all(Option::is_some)
}

/// What this monitor knows of those of `ids` that it has.
pub(crate) fn states_of(fleet: &Fleet, ids: &[ClientId]) -> Vec<ClientState> {
    ids.iter().filter_map(|id| fleet.inspect(id, Client::save)).map(to_state).collect()
}

/// Takes in the states that other members hand over.
pub(crate) struct HandoffReceiver {
    pub(crate) fleet: Arc<Fleet>,
    pub(crate) actions: Arc<Actions>,
    pub(crate) store: Arc<Store>,
}

impl HandoffReceiver {
    /// Returns once they are saved, since the sender is about to evict its own copies.
    pub(crate) async fn receive(&self, states: Vec<ClientState>) {
        for saved in states.into_iter().filter_map(from_state) {
            self.merge(saved);
        }
        self.store.flush().await;
    }

    fn merge(&self, saved: SavedClient) {
        let id = saved.id.clone();
        let now = self.fleet.now();
        self.fleet.update(&id, |table| {
            let knew_less = table.get(&id).is_none_or(|known| known.serial() < saved.serial);
            table.merge(now, saved);
            if let Some(client) = table.get(&id).filter(|client| knew_less && client.rank() > 0) {
                self.actions.adopt(client);
            }
        });
    }
}
