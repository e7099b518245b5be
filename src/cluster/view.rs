//! The cluster as this monitor sees it at one moment.

use std::{collections::BTreeMap, time::SystemTime};

use super::{
    member::{Member, MemberId},
    placement::Placement,
};
use crate::monitor::{Assignment, Assignments, ClientId};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct View {
    pub(super) own: Member,
    /// The other members that are alive.
    pub(super) others: BTreeMap<MemberId, OtherMember>,
    /// The lost members that still count toward the size of the cluster, and those that lately did.
    pub(super) lost: Vec<Member>,
    pub(super) written_off: Vec<Member>,
    /// Whether every member that counts toward the size of the cluster is linked.
    pub(super) is_whole: bool,
    pub(super) roles: Roles,
    /// Rises whenever the roles change, and after a stall.
    pub(super) generation: u64,
    /// Set once this member has turned out to have been away for so long that it may have missed
    /// tombstones. What it knows from before this time must go.
    pub(super) outdated_before: Option<SystemTime>,
    pub(super) is_leaving: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct OtherMember {
    pub(super) member: Member,
    /// Names the present unbroken spell of its link, if that works.
    pub(super) session: Option<u64>,
    /// A new member is taken to be, until its link has had time to form.
    pub(super) is_reachable: bool,
    /// Names the time for which it has been in the placement without a break or a restart.
    pub(super) tenure: Option<u64>,
}

/// All that decides who leads a client.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Roles {
    pub(super) placement: Placement,
    /// The members that have a share of the clients to lead, in the order of their ids.
    pub(super) leads: Vec<MemberId>,
    /// Whether this member acts on its share. If it has one and does not, it is about to or has.
    pub(super) is_leading: bool,
    pub(super) quorum: Quorum,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Quorum {
    /// At least half of the members can be reached.
    Held,
    /// Fewer can, so it is most likely this monitor that is cut off. It leads nobody, and
    /// sends its clients to the others.
    Shedding,
    /// It has been so for a while, and judges only the clients that still reach it.
    Isolated,
}

impl View {
    /// Before any other member is known. It leads nobody.
    pub(super) fn alone(own: Member) -> Self {
        Self {
            own,
            others: BTreeMap::new(),
            lost: Vec::new(),
            written_off: Vec::new(),
            is_whole: false,
            roles: Roles {
                placement: Placement::new(vec![own.id], 1),
                leads: Vec::new(),
                is_leading: false,
                quorum: Quorum::Held,
            },
            generation: 0,
            outdated_before: None,
            is_leaving: false,
        }
    }

    /// The observers of `client`, in the order in which they would lead it.
    pub(crate) fn observers(&self, client: &ClientId) -> Vec<MemberId> {
        self.roles.placement.observers(client)
    }

    pub(super) fn other_observers(&self, client: &ClientId) -> Vec<MemberId> {
        let mut observers = self.observers(client);
        observers.retain(|&member| member != self.own.id);
        observers
    }

    /// For each other member, the ids of those of `clients` that it observes.
    pub(super) fn by_other_observer(
        &self,
        clients: &[ClientId],
    ) -> BTreeMap<MemberId, Vec<String>> {
        let mut by_member: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for id in clients {
            for member in self.other_observers(id) {
                by_member.entry(member).or_default().push(id.as_str().to_owned());
            }
        }
        by_member
    }

    pub(crate) fn observes(&self, client: &ClientId) -> bool {
        self.roles.placement.is_observer(client, self.own.id)
    }

    /// The first of the client's observers that has a share to lead.
    pub(super) fn lead_of(&self, client: &ClientId) -> Option<MemberId> {
        let Roles { placement, leads, .. } = &self.roles;
        let first = placement.first(client, |member| leads.binary_search(&member).is_ok())?;
        placement.is_observer(client, first).then_some(first)
    }

    /// Whether this member begins and ends the fleet events.
    pub(super) fn leads_fleet(&self) -> bool {
        self.roles.is_leading && self.roles.leads.first() == Some(&self.own.id)
    }

    /// Whether this monitor comes first for `client`, leaving out the `absent` members.
    pub(crate) fn is_first(&self, client: &ClientId, absent: &[MemberId]) -> bool {
        self.roles.placement.first(client, |member| !absent.contains(&member)) == Some(self.own.id)
    }

    /// The run of another member that is taken to be alive.
    #[cfg(test)]
    pub(crate) fn run_of(&self, member: MemberId) -> Option<Member> {
        self.others.get(&member).map(|other| other.member)
    }

    /// The members whose links work, each with the link's session.
    pub(super) fn linked(&self) -> impl Iterator<Item = (MemberId, u64)> {
        self.others.iter().filter_map(|(&id, other)| Some((id, other.session?)))
    }

    pub(super) fn session_of(&self, member: MemberId) -> Option<u64> {
        self.others.get(&member)?.session
    }

    pub(super) fn is_reachable(&self, member: MemberId) -> bool {
        member == self.own.id || self.others.get(&member).is_some_and(|other| other.is_reachable)
    }

    /// Whether `member` has been in the placement without a break since the `earlier` view.
    pub(super) fn has_kept(&self, member: MemberId, earlier: &Self) -> bool {
        let tenure = |view: &Self| view.others.get(&member)?.tenure;
        tenure(self).is_some() && tenure(self) == tenure(earlier)
    }

    /// Whether this member has caught up, and leads its share of the clients.
    pub(crate) fn is_leading(&self) -> bool {
        self.roles.is_leading
    }

    pub(crate) fn is_isolated(&self) -> bool {
        self.roles.quorum != Quorum::Held
    }

    /// Whether its clients are to be sent to other members.
    pub(crate) fn is_shedding(&self) -> bool {
        self.roles.quorum == Quorum::Shedding
    }

    /// Whether news of some clients may not be getting here.
    pub(crate) fn is_partial(&self) -> bool {
        self.is_isolated() || self.others.values().any(|other| !other.is_reachable)
    }

    pub(crate) fn generation(&self) -> u64 {
        self.generation
    }
}

impl Assignments for View {
    fn assignment(&self, id: &ClientId) -> Assignment {
        let is_own = || self.lead_of(id) == Some(self.own.id);
        match self.roles.quorum {
            Quorum::Held if self.roles.is_leading && is_own() => Assignment::Lead,
            Quorum::Isolated if is_own() => Assignment::LeadIfHeard,
            _ => Assignment::Follow,
        }
    }
}
