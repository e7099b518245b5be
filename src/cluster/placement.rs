//! Rendezvous hashing: each client ranks the members in an order of its own, and the first few
//! observe it. A member that comes or goes changes no other's place in any order, so only the
//! clients that it gains or loses are moved.

use super::member::MemberId;
use crate::monitor::ClientId;

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Placement {
    members: Vec<MemberId>,
    observers: usize,
}

impl Placement {
    pub(super) fn new(mut members: Vec<MemberId>, observers: usize) -> Self {
        members.sort_unstable();
        Self { members, observers }
    }

    /// In the order of their ids.
    pub(super) fn members(&self) -> impl Iterator<Item = MemberId> {
        self.members.iter().copied()
    }

    /// The share of all clients that each member observes.
    pub(super) fn share(&self) -> f64 {
        (self.observers as f64 / self.members.len() as f64).min(1.0)
    }

    pub(super) fn is_observer(&self, client: &ClientId, member: MemberId) -> bool {
        let hash = hash(client);
        let own = score(hash, member);
        let ahead = self.members().filter(|&other| score(hash, other) < own);
        self.members.contains(&member) && ahead.count() < self.observers
    }

    /// The client's observers, in the order in which they would lead it.
    pub(super) fn observers(&self, client: &ClientId) -> Vec<MemberId> {
        let hash = hash(client);
        let mut members = self.members.clone();
        members.sort_unstable_by_key(|&member| score(hash, member));
        members.truncate(self.observers);
        members
    }

    /// The member that the client ranks first among those that are `eligible`.
    pub(super) fn first(
        &self,
        client: &ClientId,
        eligible: impl Fn(MemberId) -> bool,
    ) -> Option<MemberId> {
        let hash = hash(client);
        let members = self.members.iter().copied();
        members.filter(|&member| eligible(member)).min_by_key(|&member| score(hash, member))
    }
}

/// FNV-1a. Members of all releases must agree on this and on `score`.
pub(super) fn hash(client: &ClientId) -> u64 {
    let step = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    client.as_str().bytes().fold(0xcbf2_9ce4_8422_2325, step)
}

fn score(hash: u64, member: MemberId) -> u64 {
    mix(hash ^ member)
}

/// The finalizer of SplitMix64, in which every bit of the input moves every bit of the output.
pub(super) fn mix(input: u64) -> u64 {
    let round = |x: u64, shift: u32, factor: u64| (x ^ (x >> shift)).wrapping_mul(factor);
    round(round(round(input, 30, 0xbf58_476d_1ce4_e5b9), 27, 0x94d0_49bb_1331_11eb), 31, 1)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn clients() -> impl Iterator<Item = ClientId> {
        (0..3000).map(|n| ClientId::new(&format!("web-{n}")).unwrap())
    }

    /// The first is a published value of FNV-1a, and the second SplitMix64's first from seed 0.
    #[test]
    fn the_hashes_never_change() {
        assert_eq!(hash(&ClientId::new("a").unwrap()), 0xaf63_dc4c_8601_ec8c);
        assert_eq!(score(0x9e37_79b9_7f4a_7c15, 0), 0xe220_a839_7b1d_cdaf);
    }

    proptest! {
        #![proptest_config(seeded(20))]

        #[test]
        fn a_new_member_takes_its_share_and_nothing_else_moves(
            members in prop::collection::hash_set(any::<u64>(), 5..10),
        ) {
            let members: Vec<_> = members.into_iter().collect();
            let (before, after) = (Placement::new(members[1..].into(), 3), Placement::new(members.clone(), 3));
            let mut gained = 0;
            for client in clients() {
                let mut observers = after.observers(&client);
                prop_assert_eq!(after.first(&client, |_| true), Some(observers[0]));
                for &member in &members {
                    prop_assert_eq!(after.is_observer(&client, member), observers.contains(&member));
                }
                observers.retain(|&member| member != members[0]);
                gained += 3 - observers.len();
                prop_assert!(before.observers(&client).starts_with(&observers));
            }
            prop_assert!(gained.abs_diff(9000 / members.len()) < 150, "{gained}");
        }
    }
}
