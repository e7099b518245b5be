//! What one action knows of one client that is down, and so what a transition should tell it.
//!
//! An action hears of a client entering its levels, and of the client coming down from them. A
//! level that is held is told late if the client is still there, and never if it has left. A
//! recovery is never held, since a receiver that was told of the trouble is waiting for it.

use serde::{Deserialize, Serialize};

use crate::{
    actions::notice::{Notice, RecordedTransition},
    config::Action,
    monitor::{FORGOTTEN, LevelName},
};

/// The action's levels that the client has entered and not left, lowest first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Incident(Vec<Step>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Step {
    entered: RecordedTransition,
    told: bool,
}

impl Incident {
    /// What to tell `action` of `transition`, if anything, while new trouble is `held` or not.
    pub(super) fn handle(
        &mut self,
        action: &Action,
        mut transition: RecordedTransition,
        held: bool,
    ) -> Option<Notice> {
        if transition.to == FORGOTTEN {
            transition.from.clone_from(&self.0.last()?.entered.to);
        }
        let is_same = |step: &Step| step.entered.to == transition.to;
        let kept = self.0.iter().take_while(|s| s.entered.rank < transition.rank || is_same(s));
        let left = self.0.split_off(kept.count());
        let ends: Vec<_> = left.into_iter().filter(|s| s.told).map(|s| s.entered).collect();

        let is_bound = action.levels.contains(&LevelName::from(&*transition.to))
            && transition.labels.matches(&action.selector);
        let told = !held || !ends.is_empty();
        match self.0.last_mut().filter(|step| is_same(step)) {
            // It has come down to a level that it entered before.
            Some(step) => step.told |= !ends.is_empty(),
            None if is_bound && transition.rank > 0 => {
                self.0.push(Step { entered: transition.clone(), told });
                return told.then_some(Notice::Transition { transition, firing: true, ends });
            }
            None if is_bound && !held => {
                return Some(Notice::Transition { transition, firing: false, ends });
            }
            None => {}
        }
        let firing = is_bound && transition.rank > 0;
        (!ends.is_empty()).then_some(Notice::Transition { transition, firing, ends })
    }

    /// Takes it that `action` was told of `levels`, unless more is known here.
    pub(super) fn adopt(&mut self, action: &Action, levels: &[RecordedTransition]) {
        if self.is_over() {
            for level in levels {
                self.handle(action, level.clone(), false);
            }
        }
    }

    /// Tells what was held, unless `is_held` says that it still is.
    pub(super) fn release(&mut self, is_held: impl Fn(&RecordedTransition) -> bool) -> Vec<Notice> {
        let mut notices = Vec::new();
        for step in self.0.iter_mut().filter(|step| !step.told && !is_held(&step.entered)) {
            step.told = true;
            notices.push(Notice::entering(step.entered.clone()));
        }
        notices
    }

    /// The levels that the action has been told of.
    pub(super) fn firing(&self) -> impl Iterator<Item = &RecordedTransition> {
        self.0.iter().filter(|step| step.told).map(|step| &step.entered)
    }

    pub(super) fn is_held(&self) -> bool {
        self.0.iter().any(|step| !step.told)
    }

    pub(super) fn is_over(&self) -> bool {
        self.0.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use std::{collections::BTreeSet, path::Path, time::SystemTime};

    use proptest::prelude::*;

    use super::*;
    use crate::{
        config::{Config, Overrides},
        monitor::{ClientId, Labels},
        testing::seeded,
    };

    const LEVELS: [&str; 4] = ["healthy", "warning", "critical", "dead"];

    fn action(levels: &[&str]) -> Action {
        let text = format!("[[action]]\nlevels = {levels:?}\ncommand.run = ['true']");
        Config::parse(text.as_bytes(), Path::new(""), &Overrides::default())
            .unwrap()
            .actions
            .remove(0)
    }

    fn to(level: &str) -> RecordedTransition {
        RecordedTransition {
            id: String::new(),
            client: ClientId::new("a").unwrap(),
            labels: Labels::default(),
            from: String::new(),
            to: level.to_owned(),
            rank: LEVELS.iter().position(|&known| known == level).unwrap_or(0) as u32,
            phi: 0.0,
            time: SystemTime::UNIX_EPOCH,
        }
    }

    /// The levels that are told of a client that goes through `path`.
    fn told(bound: &[&str], path: &[&str], held: bool) -> Vec<String> {
        let (action, mut incident) = (action(bound), Incident::default());
        let mut notices: Vec<_> =
            path.iter().filter_map(|level| incident.handle(&action, to(level), held)).collect();
        notices.extend(incident.release(|_| false));
        notices.iter().map(|notice| notice.to_json()["to_level"].as_str().unwrap().into()).collect()
    }

    #[test]
    fn an_action_hears_of_entering_its_levels_and_of_recovering_through_them() {
        let path = ["warning", "critical", "dead", "healthy", "warning", "healthy"];
        assert_eq!(told(&["critical"], &path, false), ["critical", "healthy"]);
        assert_eq!(
            told(&["dead"], &["dead", "forgotten", "forgotten"], false),
            ["dead", "forgotten"]
        );
        assert_eq!(told(&["departed"], &["dead", "departed", "healthy"], false), ["departed"]);
    }

    #[test]
    fn what_was_held_is_told_only_if_it_still_stands() {
        assert_eq!(told(&["dead"], &["dead", "healthy"], true), [""; 0]);
        assert_eq!(told(&["warning", "dead"], &["warning", "dead", "critical"], true), ["warning"]);
    }

    proptest! {
        #![proptest_config(seeded(500))]

        #[test]
        fn a_receiver_that_follows_the_notices_ends_up_with_the_truth(
            bound in prop::sample::subsequence(&LEVELS[1..], 1..=3),
            moves in prop::collection::vec((0..4_usize, any::<bool>()), 0..30),
        ) {
            let (action, mut incident, mut rank) = (action(&bound), Incident::default(), 0);
            let mut notices = Vec::new();
            for (target, held) in moves {
                while rank != target {
                    rank = target.min(rank + 1);
                    notices.extend(incident.handle(&action, to(LEVELS[rank]), held));
                }
            }
            notices.extend(incident.release(|_| false));

            let mut firing = BTreeSet::new();
            for notice in notices {
                let Notice::Transition { transition, firing: fires, ends } = notice else { continue };
                prop_assert!(ends.iter().all(|ended| firing.remove(&ended.to)));
                firing.extend(fires.then_some(transition.to));
            }
            let truth = LEVELS[..=rank].iter().filter(|level| bound.contains(level));
            prop_assert_eq!(firing, truth.map(|level| level.to_string()).collect());
        }
    }
}
