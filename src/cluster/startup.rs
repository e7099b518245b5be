//! Joins the cluster, and starts the tasks that keep this monitor in step with the others.

use std::{net::SocketAddr, sync::Arc};

use tokio::task::JoinSet;

use super::{
    cluster_handle::Cluster,
    membership::{Gossip, GossipError, KnownMembers, Member, MemberTable, Rejoiner},
    observers,
    replication::{FeedReader, StandbyNotices},
    view_updater::ViewUpdater,
};
use crate::{
    actions::Actions,
    fleet::Fleet,
    store::{Store, StoreError},
};

/// A member that has read its store, and has yet to join.
pub(crate) struct Startup {
    cluster: Arc<Cluster>,
    feeds: FeedReader,
    /// The other members, as they were before a restart.
    former: Vec<Member>,
}

impl Startup {
    /// Reads back what the cluster has stored. It blocks.
    pub(crate) fn load(
        cluster: Arc<Cluster>,
        standby: Arc<StandbyNotices>,
        fleet: Arc<Fleet>,
        actions: Arc<Actions>,
        store: Arc<Store>,
    ) -> Result<Self, StoreError> {
        let KnownMembers(former) = store.documents()?.pop().unwrap_or_default();
        Ok(Self { cluster, feeds: FeedReader::load(fleet, actions, standby, store)?, former })
    }

    /// Begins to gossip and makes a first attempt to join. The rest is done by `tasks`.
    pub(crate) async fn join(
        self,
        grpc: SocketAddr,
        fleet: &Arc<Fleet>,
        actions: &Arc<Actions>,
        store: &Arc<Store>,
        tasks: &mut JoinSet<()>,
    ) -> Result<(), GossipError> {
        let Self { cluster, feeds, former } = self;
        let settings = &cluster.settings;
        let start = store.journal.head();
        let gossip =
            Gossip::start(settings, &cluster.keys, start.journal, start.sequence, grpc).await?;
        let gossip = cluster.gossip.get_or_init(|| Arc::new(gossip));
        let mut rejoiner = Rejoiner::new(gossip.clone(), settings.join.clone());
        rejoiner.try_all(former.iter().map(|member| member.gossip).collect()).await;

        let members = MemberTable::new(fleet.now().counted, former, settings.write_off_after);
        let mut updater = ViewUpdater::new(
            cluster.clone(),
            members,
            feeds,
            fleet.clone(),
            actions.clone(),
            store.clone(),
        );
        updater.step(gossip).await;
        tasks.spawn(updater.run(gossip.clone()));
        let views = cluster.views();
        tasks.spawn(rejoiner.run(move || views.borrow().lost_addresses.clone()));
        tasks.spawn(observers::confirm_levels(fleet.clone(), cluster.views()));
        tasks.spawn(observers::rebalance(fleet.clone(), cluster.views()));
        tasks.spawn(observers::report_missed_recoveries(fleet.clone(), cluster.views()));
        Ok(())
    }
}
