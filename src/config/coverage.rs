//! Finds the deaths that an action is meant for and would never hear of.

use std::collections::BTreeMap;

use super::Action;
use crate::monitor::{Labels, LevelName, Policy, Rules};

/// A warning for each policy that has clients for `action`, and none of its levels.
pub(super) fn unreachable_policies(action: &Action, rules: &Rules) -> Vec<String> {
    let raised = || action.levels.iter().filter(|level| matches!(level, LevelName::Raised(_)));
    let never_fires = |policy: &&Policy| {
        raised().next().is_some() && raised().all(|level| policy.ladder.rank_of(level).is_none())
    };
    let concerns = |policy: &&Policy| {
        let labels = union(&action.selector, &policy.selector);
        labels.is_some_and(|labels| rules.policy_for(&labels).name == policy.name)
    };
    let warning = |policy: &Policy| {
        let levels: Vec<_> =
            policy.ladder.levels().iter().map(|level| level.name.as_str()).collect();
        format!(
            "the action {:?} can never fire for the clients of the policy {:?}, whose levels are \
             {}: add one of those to the action's levels, or narrow its labels",
            action.name,
            policy.name,
            levels.join(", ")
        )
    };
    rules.all_policies().filter(never_fires).filter(concerns).map(warning).collect()
}

/// The fewest labels that match both selectors, if a client can have them.
fn union(a: &Labels, b: &Labels) -> Option<Labels> {
    let pairs: BTreeMap<_, _> = a.to_map().into_iter().chain(b.to_map()).collect();
    Labels::new(pairs).ok().filter(|labels| labels.matches(a))
}
