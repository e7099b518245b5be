//! Which member delivers a notice, and the copies that the others keep in case it dies.
//!
//! Every monitor follows every transition and so makes the same notices, with the same ids. The one
//! that announced a transition delivers it. It keeps telling the others how far behind it is, and
//! they drop their copies of what is older than that. If it dies, one heir delivers the rest.

use std::{
    collections::{HashMap, VecDeque},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::{
    actions::{Failover, Notice},
    cluster::{
        membership::MemberId,
        view::{View, Views},
    },
    monitor::ClientId,
};

/// How many copies are kept for one action. Beyond that the oldest are dropped.
const CAPACITY: usize = 250_000;

/// Copies that are another heir's are kept this long, in case that one dies too.
const ORPHAN_LIFE: Duration = Duration::from_secs(600);

/// What the copies need to know of the cluster.
trait Members {
    fn own_id(&self) -> MemberId;

    fn is_member(&self, monitor: MemberId) -> bool;

    /// Whether this monitor comes first for `client`, among those that have been members for `age`.
    fn is_heir(&self, client: &ClientId, age: Duration) -> bool;
}

impl Members for View {
    fn own_id(&self) -> MemberId {
        self.own_id
    }

    /// To a monitor that is cut off, the others are more likely out of sight than dead.
    fn is_member(&self, monitor: MemberId) -> bool {
        self.is_isolated() || self.peers.contains_key(&monitor)
    }

    fn is_heir(&self, client: &ClientId, age: Duration) -> bool {
        let was_there = |id| self.peers.get(&id).is_some_and(|peer| peer.since.elapsed() >= age);
        self.placement.first(client, |id| id == self.own_id || was_there(id)) == Some(self.own_id)
    }
}

#[derive(Debug)]
pub(crate) struct StandbyNotices {
    views: Views,
    by_action: Mutex<HashMap<String, Copies>>,
}

impl StandbyNotices {
    pub(crate) fn new(views: Views) -> Self {
        Self { views, by_action: Mutex::default() }
    }

    /// Takes the word of `owner` that it has delivered all that is older than `backlog`.
    pub(super) fn settle(&self, owner: MemberId, action: &str, backlog: Duration) {
        if let Some(copies) = self.by_action.lock().get_mut(action) {
            copies.settle(owner, backlog);
        }
    }
}

impl Failover for StandbyNotices {
    fn claim(&self, action: &str, notice: Notice) -> Option<Notice> {
        let view = self.views.borrow().clone();
        self.by_action.lock().entry(action.to_owned()).or_default().keep(notice, &*view)
    }

    fn take_over(&self, action: &str) -> Vec<Notice> {
        let view = self.views.borrow().clone();
        let mut by_action = self.by_action.lock();
        by_action.get_mut(action).map(|copies| copies.inherit(&*view)).unwrap_or_default()
    }

    fn repeats(&self, client: &ClientId) -> bool {
        self.views.borrow().is_heir(client, Duration::ZERO)
    }

    fn lead_of(&self, client: &ClientId) -> Option<MemberId> {
        let view = self.views.borrow();
        view.placement.first(client, |_| true).filter(|&lead| lead != view.own_id)
    }

    fn is_isolated(&self) -> bool {
        self.views.borrow().is_isolated()
    }

    fn remove_action(&self, action: &str) {
        self.by_action.lock().remove(action);
    }
}

/// One action's copies, oldest first.
#[derive(Debug, Default)]
struct Copies(VecDeque<NoticeCopy>);

#[derive(Debug)]
struct NoticeCopy {
    owner: MemberId,
    made: Instant,
    notice: Notice,
}

impl Copies {
    /// Keeps `notice` if it is another monitor's to deliver, and else gives it back.
    fn keep(&mut self, notice: Notice, members: &dyn Members) -> Option<Notice> {
        let Some(owner) =
            notice.announcement().map(|id| id.journal).filter(|&id| id != members.own_id())
        else {
            return Some(notice);
        };
        if self.0.len() >= CAPACITY {
            self.0.pop_front();
        }
        self.0.push_back(NoticeCopy { owner, made: Instant::now(), notice });
        None
    }

    fn settle(&mut self, owner: MemberId, backlog: Duration) {
        let now = Instant::now();
        if self.0.front().is_some_and(|oldest| now - oldest.made > backlog) {
            self.0.retain(|copy| copy.owner != owner || now - copy.made <= backlog);
        }
    }

    /// The notices whose owner is gone, and that have fallen to this monitor.
    fn inherit(&mut self, members: &dyn Members) -> Vec<Notice> {
        let is_orphan = |copy: &NoticeCopy| !members.is_member(copy.owner);
        let mut inherited = Vec::new();
        for copy in std::mem::take(&mut self.0) {
            let age = copy.made.elapsed();
            if is_orphan(&copy) && copy.notice.client().is_some_and(|id| members.is_heir(id, age)) {
                inherited.push(copy.notice);
            } else if !is_orphan(&copy) || age < ORPHAN_LIFE {
                self.0.push_back(copy);
            }
        }
        inherited
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::Position;

    #[derive(Debug)]
    struct Second {
        first_lives: bool,
    }

    impl Members for Second {
        fn own_id(&self) -> MemberId {
            2
        }

        fn is_member(&self, monitor: MemberId) -> bool {
            monitor == 2 || self.first_lives
        }

        fn is_heir(&self, _: &ClientId, _: Duration) -> bool {
            true
        }
    }

    fn notice(journal: u64, sequence: u64) -> Notice {
        Notice::announced_at(Position { journal, sequence })
    }

    #[tokio::test(start_paused = true)]
    async fn only_what_a_dead_owner_had_not_delivered_is_inherited() {
        let (mut standby, alive) = (Copies::default(), Second { first_lives: true });
        assert!(standby.keep(notice(2, 1), &alive).is_some());
        assert!(standby.keep(notice(1, 1), &alive).is_none());
        tokio::time::advance(Duration::from_secs(10)).await;
        standby.keep(notice(1, 2), &alive);
        standby.settle(1, Duration::from_secs(5));
        assert_eq!(standby.inherit(&alive), []);

        let inherited = standby.inherit(&Second { first_lives: false });
        assert_eq!(inherited.iter().map(Notice::id).collect::<Vec<_>>(), [notice(1, 2).id()]);
    }
}
