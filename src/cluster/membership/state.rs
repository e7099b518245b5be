//! Turns gossip and the other members' statuses into a [`View`], and into statuses of its own.

use std::{collections::BTreeMap, net::SocketAddr, time::Duration, time::SystemTime};

use super::{
    CurrentPeriod, Progress,
    member_table::{Entry, MemberTable},
    role::{Readiness, Role},
};
use crate::{
    api::peer::{Status, envelope::Body},
    cluster::{
        member::{Member, MemberId},
        message::Transmits,
        placement::Placement,
        view::{OtherMember, Quorum, Roles, View},
    },
    config::ClusterSettings,
    monitor::{Moment, Time},
};

/// A view is good for this long after the last step. Soon after that, the others may take over.
pub(crate) const LEASE: Duration = Duration::from_millis(1500);

const STATUS_PERIOD: Duration = Duration::from_millis(200);

/// A member that answers calls, and has sent nothing for this long, cannot reach this one.
const UNHEARD_LIMIT: Duration = Duration::from_secs(5);

/// Its times are in real time.
#[derive(Debug)]
pub(crate) struct Membership {
    settings: ClusterSettings,
    table: MemberTable,
    role: Role,
    /// Whether it has cause to think that there are others, and has yet to be linked to one.
    awaits_company: bool,
    period: CurrentPeriod,
    outdated_before: Option<SystemTime>,
    view: View,
    /// `None` before the first.
    last_step: Option<Moment>,
    next_statuses: Moment,
    /// What each member was last told, apart from the times.
    told: BTreeMap<MemberId, [bool; 4]>,
}

impl Membership {
    /// `former` and `period` are from before a restart.
    pub(crate) fn new(
        now: Moment,
        own: Member,
        settings: ClusterSettings,
        mut former: Vec<Member>,
        period: CurrentPeriod,
    ) -> Self {
        former.retain(|member| is_other(&own, member));
        Self {
            table: MemberTable::new(now, former, settings.write_off_after),
            role: Role::CatchingUp { until: Moment::NEVER },
            awaits_company: false,
            outdated_before: None,
            view: View::alone(own),
            last_step: None,
            next_statuses: now,
            told: BTreeMap::new(),
            settings,
            period,
        }
    }

    /// Takes note that some of the members that it was told to join have not answered.
    pub(crate) fn await_company(&mut self) {
        self.awaits_company = true;
    }

    /// Takes the members that gossip finds alive.
    pub(crate) fn handle_gossip(&mut self, now: Moment, mut online: Vec<Member>) {
        online.retain(|member| is_other(&self.view.own, member));
        self.table.handle_gossip(now, &online);
    }

    /// Takes note of which members answer this one's calls.
    pub(crate) fn handle_calls(&mut self, answers: impl Fn(MemberId) -> bool) {
        for entry in self.table.alive_mut() {
            entry.answers_calls = answers(entry.member.id);
        }
    }

    pub(crate) fn handle_status(&mut self, time: Time, sender: MemberId, status: Status) {
        let (Ok(gossip), Ok(grpc)) = (status.gossip_address.parse(), status.grpc_address.parse())
        else {
            return;
        };
        let member = Member { id: sender, boot: status.boot, gossip, grpc };
        if !is_other(&self.view.own, &member) {
            return;
        }
        if status.is_leaving {
            return self.table.handle_leave(member);
        }
        let Some(entry) = self.table.admit(time.now.real, member) else { return };
        let theirs = CurrentPeriod {
            since: status.current_since,
            until: status.current_until,
            resumed: status.resumed,
            horizon: status.horizon,
            ..CurrentPeriod::default()
        };
        entry.link.handle_status(time.now.real, self.view.own.boot, status);
        let outdated_before = self.period.compare(theirs, time.wall, self.settings.tombstone_ttl);
        self.outdated_before = outdated_before.or(self.outdated_before);
    }

    pub(crate) fn leave(&mut self, now: Moment) {
        self.role.leave(now);
    }

    /// Call it ten times a second, and after each status. It catches up for at most `grace`. The
    /// statuses must not go out before the new [`Self::view`] is in effect.
    pub(crate) fn step(
        &mut self,
        time: Time,
        grace: Duration,
        progress: &Progress,
        out: &mut Transmits,
    ) {
        let now = time.now.real;
        let has_stalled = self.last_step.replace(now).is_none_or(|last| last + LEASE <= now);
        if has_stalled {
            self.table.handle_stall(now);
            self.role.fall_behind(now, grace);
        }
        self.table.poll(now);
        let quorum = self.table.quorum(now);
        self.awaits_company &= self.role != Role::Leading && self.linked().next().is_none();
        self.role.advance(now, grace, self.readiness(quorum, progress));
        if self.role == Role::Leading {
            self.period.extend(time.wall);
            let ends = self.linked().map(|entry| entry.link.status.current_until);
            self.period.advance_horizon(self.settings.tombstone_ttl, ends.min());
        }

        let mut view = self.next_view(now, quorum);
        view.generation += u64::from(has_stalled || view.roles != self.view.roles);
        self.view = view;
        self.send_statuses(now, progress, out);
    }

    fn readiness(&self, quorum: Quorum, progress: &Progress) -> Readiness {
        let is_settled = |entry: &Entry| match entry.link.session() {
            Some(session) => {
                progress.caught_up.contains(&session) && entry.link.status.has_handed_off
            }
            None => entry.link.is_down(),
        };
        Readiness {
            has_quorum: quorum == Quorum::Held,
            is_caught_up: !self.awaits_company && self.table.alive().all(is_settled),
            have_others_yielded: self.linked().all(|entry| entry.link.status.has_yielded),
            is_drained: progress.is_drained,
        }
    }

    fn next_view(&self, now: Moment, quorum: Quorum) -> View {
        let own = self.view.own;
        let other = |entry: &Entry| OtherMember {
            member: entry.member,
            session: entry.link.session(),
            is_reachable: !entry.link.is_down(),
            tenure: entry.tenure,
        };
        let placed = self.table.alive().filter(|entry| entry.tenure.is_some());
        let placed = placed.map(|entry| entry.member.id).chain([own.id]).collect();
        // Members that are cut off together share out the clients that still reach them.
        let is_cut_off = quorum != Quorum::Held;
        let leading = self.linked().filter(|entry| is_cut_off || entry.link.status.leads);
        let mut leads: Vec<_> = leading.map(|entry| entry.member.id).collect();
        leads.extend((is_cut_off || self.role.has_share()).then_some(own.id));
        leads.sort_unstable();
        View {
            others: self.table.alive().map(|entry| (entry.member.id, other(entry))).collect(),
            lost: self.table.missed(now),
            written_off: self.table.written_off(now),
            is_whole: self.linked().count() + 1 == self.table.size(now),
            roles: Roles {
                placement: Placement::new(placed, self.settings.observers),
                leads,
                is_leading: self.role == Role::Leading,
                quorum,
            },
            generation: self.view.generation,
            outdated_before: self.outdated_before,
            is_leaving: self.role.is_leaving(),
            own,
        }
    }

    fn send_statuses(&mut self, now: Moment, progress: &Progress, out: &mut Transmits) {
        let is_due = self.next_statuses <= now;
        if is_due {
            self.next_statuses = now + STATUS_PERIOD;
        }
        let own = self.view.own;
        let told = std::mem::take(&mut self.told);
        for Entry { member, link, tenure, .. } in self.table.alive_mut() {
            let flags = [
                self.role.has_share(),
                tenure.is_some_and(|tenure| progress.handed_off.contains(&tenure)),
                link.status.leads && link.session().is_some_and(|s| progress.yielded.contains(&s)),
                self.role == Role::Left,
            ];
            self.told.insert(member.id, flags);
            let is_owed = std::mem::take(&mut link.owes_answer);
            if !is_due && !is_owed && told.get(&member.id) == Some(&flags) {
                continue;
            }
            let [leads, has_handed_off, has_yielded, is_leaving] = flags;
            let status = Status {
                boot: own.boot,
                gossip_address: own.gossip.to_string(),
                grpc_address: own.grpc.to_string(),
                sent: now.as_micros(),
                echo: link.status.sent,
                echo_boot: member.boot,
                leads,
                has_handed_off,
                has_yielded,
                is_leaving,
                current_since: self.period.since,
                current_until: self.period.until,
                resumed: self.period.resumed,
                horizon: self.period.horizon,
            };
            out.send(member.id, Body::Status(status));
        }
    }

    fn linked(&self) -> impl Iterator<Item = &Entry> {
        self.table.alive().filter(|entry| entry.link.session().is_some())
    }
}

/// What can be read.
impl Membership {
    pub(crate) fn view(&self) -> &View {
        &self.view
    }

    pub(crate) fn period(&self) -> CurrentPeriod {
        self.period
    }

    pub(crate) fn has_left(&self) -> bool {
        self.role == Role::Left
    }

    /// The latest time at which this member is known to have been heard by a quorum.
    pub(crate) fn heard_by_quorum_at(&self, now: Moment) -> Moment {
        self.table.heard_by_quorum_at(now)
    }

    /// Whether some member that answers this one's calls cannot get its own through.
    pub(crate) fn is_unreachable(&self, now: Moment) -> bool {
        self.table
            .alive()
            .any(|entry| entry.answers_calls && entry.link.heard + UNHEARD_LIMIT < now)
    }

    /// The gossip addresses of all that were ever lost.
    pub(crate) fn lost_addresses(&self) -> Vec<SocketAddr> {
        self.table.lost().map(|entry| entry.member.gossip).collect()
    }
}

/// Gossip and the store may still have this monitor's last run, or the monitor that had its address.
fn is_other(own: &Member, member: &Member) -> bool {
    member.id != own.id && member.gossip != own.gossip
}
