use std::{
    collections::BTreeSet,
    path::Path,
    time::{Duration, SystemTime},
};

use proptest::prelude::*;

use super::*;
use crate::{
    actions::notice::{ClientNotice, Notice},
    config::{Config, Overrides},
    detector::Phi,
    monitor::{Change, ClientEvent, ClientId, Labels, LevelName, Moment, Transition},
    store::{Edits, Position, Record},
    testing::seeded,
};

const LEVELS: [&str; 4] = ["healthy", "warning", "critical", "dead"];

/// One client, and what one action is told of it.
struct Story {
    config: Config,
    incident: Incident,
    level: String,
    sequence: u64,
    is_held: bool,
    notices: Vec<ClientNotice>,
}

impl Story {
    fn new(bound: &[&str]) -> Self {
        Self {
            config: config(bound, &LEVELS[1..]),
            incident: Incident::default(),
            level: "healthy".to_owned(),
            sequence: 0,
            is_held: false,
            notices: Vec::new(),
        }
    }

    fn state(&self, from: &str) -> ClientState {
        let to = LevelName::from(&*self.level);
        let rank = self.config.rules.fallback.ladder.rank_of(&to).unwrap_or(0) as u32;
        let change = match to.as_str() {
            "forgotten" => Change::Forgotten { from: Some(from.into()) },
            _ => Change::Level(Transition {
                from: from.into(),
                to,
                rank,
                serial: 0,
                phi: Phi::ZERO,
                failure: None,
            }),
        };
        let record = Record {
            position: Position { journal: 1, sequence: self.sequence },
            time: SystemTime::UNIX_EPOCH + Duration::from_secs(self.sequence),
            event: ClientEvent::new(
                ClientId::new("a").unwrap(),
                Labels::default(),
                change,
                Moment::START,
            ),
            origin: None,
        };
        ClientState::after(&record, &self.config.rules).unwrap()
    }

    fn reconcile(&mut self, state: &ClientState) {
        let action = &self.config.actions[0];
        self.notices.extend(self.incident.reconcile(action, Some(state), |_| self.is_held));
    }

    fn go(&mut self, path: &[&str]) -> &mut Self {
        for level in path {
            let from = std::mem::replace(&mut self.level, level.to_string());
            self.sequence += 1;
            self.reconcile(&self.state(&from));
        }
        self
    }

    fn look_up(&mut self, is_recovering: bool) -> &mut Self {
        let mut state = self.state("healthy");
        state.is_announced = false;
        state.is_recovering = is_recovering;
        self.reconcile(&state);
        self
    }

    /// The notices since the last call.
    fn told(&mut self) -> Vec<String> {
        let describe = |notice| {
            let json = Notice::Transition(notice).to_json();
            format!("{} {}", json["status"].as_str().unwrap(), json["to_level"].as_str().unwrap())
        };
        self.notices.drain(..).map(describe).collect()
    }
}

/// A policy that no client has keeps every level known.
fn config(bound: &[&str], ladder: &[&str]) -> Config {
    let levels = |names: &[&str]| {
        let levels: Vec<_> = (1..)
            .zip(names)
            .map(|(phi, name)| format!("{{ name = '{name}', phi = {phi} }}"))
            .collect();
        levels.join(", ")
    };
    let text = format!(
        "level = [{}]\npolicy = [{{ name = 'p', labels.a = 'b', level = [{}] }}]\n\
         [[action]]\nlevels = {bound:?}\ncommand.run = ['true']",
        levels(ladder),
        levels(&LEVELS[1..])
    );
    Config::parse(text.as_bytes(), Path::new(""), &Overrides::default()).unwrap()
}

#[test]
fn an_action_hears_of_entering_its_levels_and_of_recovering_through_them() {
    let path = ["warning", "critical", "dead", "healthy", "warning", "healthy"];
    assert_eq!(Story::new(&["critical"]).go(&path).told(), ["firing critical", "resolved healthy"]);
    assert_eq!(
        Story::new(&["dead"]).go(&["dead", "forgotten"]).told(),
        ["firing dead", "resolved forgotten"]
    );
    assert_eq!(
        Story::new(&["departed"]).go(&["dead", "departed", "healthy"]).look_up(false).told(),
        ["resolved departed"]
    );
}

#[test]
fn it_is_not_resolved_while_the_client_is_past_another_of_the_actions_levels() {
    let mut story = Story::new(&["warning", "dead"]);
    story.go(&["warning", "critical", "dead"]).told();
    assert_eq!(story.go(&["critical", "healthy"]).told(), ["firing critical", "resolved healthy"]);
}

#[test]
fn a_level_that_the_ladder_has_lost_ends_only_when_the_client_is_well() {
    let mut story = Story::new(&["dead"]);
    story.go(&["warning", "critical", "dead"]).told();
    story.config = config(&["dead"], &["warning", "critical"]);
    assert_eq!(story.go(&["critical"]).look_up(false).told(), [""; 0]);
    assert_eq!(story.go(&["healthy"]).told(), ["resolved healthy"]);
}

#[test]
fn an_action_that_comes_to_want_a_level_is_told_once_and_never_of_a_lower_one() {
    let mut story = Story::new(&["departed"]);
    story.go(&["warning", "critical", "dead"]);
    story.config = config(&["critical"], &LEVELS[1..]);
    assert_eq!(story.look_up(false).look_up(false).told(), ["firing critical"]);
    story.config = config(&["warning", "critical"], &LEVELS[1..]);
    assert_eq!(story.look_up(false).told(), [""; 0]);
}

#[test]
fn what_was_held_is_told_only_if_the_client_is_still_down() {
    let mut story = Story::new(&["warning", "dead"]);
    story.is_held = true;
    story.go(&["warning", "critical", "dead", "critical"]);
    story.is_held = false;
    assert_eq!(story.look_up(true).told(), [""; 0]);
    assert_eq!(story.look_up(false).told(), ["firing warning"]);
}

#[test]
fn a_goodbye_that_was_held_outlasts_the_clients_removal() {
    let mut story = Story::new(&["departed"]);
    story.is_held = true;
    story.go(&["departed", "forgotten"]);
    story.is_held = false;
    assert_eq!(story.look_up(false).look_up(false).told(), ["resolved departed"]);
}

#[test]
fn what_was_given_up_is_owed_again() {
    let mut story = Story::new(&["dead"]);
    let page = story.go(&["dead"]).notices.pop().unwrap();
    story.incident.take_back(&page, true);
    assert_eq!(story.look_up(false).notices.pop(), Some(page));

    let recovery = story.go(&["healthy"]).notices.pop().unwrap();
    story.incident.take_back(&recovery, true);
    assert_eq!(story.look_up(false).told(), ["resolved healthy"]);
}

#[test]
fn a_recovery_that_was_given_up_is_told_though_a_silence_hid_the_next_outage() {
    let mut story = Story::new(&["dead"]);
    let recovery = story.go(&["dead", "healthy"]).notices.pop().unwrap();
    story.is_held = true;
    story.go(&["dead"]).told();
    story.incident.take_back(&recovery, true);
    assert_eq!(story.go(&["healthy"]).told(), ["resolved healthy"]);
}

#[test]
fn silences_that_were_lifted_leave_room_for_others() {
    let silence =
        || Silence::new(ClientId::new("a").ok(), Labels::default(), SystemTime::UNIX_EPOCH);
    let mut silences = Silences::default();
    let edits = &mut Edits::default();
    while silences.put(silence(), edits).is_ok() {}
    let limit = silences.in_force().count();
    for _ in 0..2 * limit {
        let oldest = silences.in_force().next().unwrap().clone();
        silences.put(Silence { lifted: true, ..oldest }, edits).unwrap();
        silences.put(silence(), edits).unwrap();
    }
    assert_eq!((silences.in_force().count(), silences.all().count()), (limit, 2 * limit));

    silences.expire(SystemTime::UNIX_EPOCH, edits);
    assert!(silences.release(0, 0));
    assert_eq!(silences.all().count(), 0);
    assert!(!silences.hold(&ClientId::new("a").unwrap(), &Labels::default()));
}

#[test]
fn a_silence_that_is_over_holds_until_the_records_from_its_time_are_read() {
    let client = ClientId::new("a").unwrap();
    let labels = Labels::default();
    let edits = &mut Edits::default();
    for is_lifted in [false, true] {
        let silence = Silence::new(Some(client.clone()), labels.clone(), SystemTime::UNIX_EPOCH);
        let mut silences = Silences::new(vec![silence.clone()]);
        if is_lifted {
            silences.put(Silence { lifted: true, ..silence }, edits).unwrap();
        } else {
            silences.expire(silence.expires, edits);
        }
        assert!(!silences.release(3, 5));
        assert!(silences.hold(&client, &labels) && !silences.cover(&client, &labels));
        assert!(silences.release(5, 9), "later records are not waited for");
        assert!(!silences.hold(&client, &labels));
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_receiver_that_follows_the_notices_ends_up_with_the_truth(
        bound in prop::sample::subsequence(&LEVELS[1..], 1..=3),
        moves in prop::collection::vec((0..4_usize, any::<bool>()), 0..30),
    ) {
        let mut story = Story::new(&bound);
        let mut rank = 0;
        for (target, is_held) in moves {
            story.is_held = is_held;
            if target != rank {
                rank = target;
                story.go(&[LEVELS[rank]]);
            }
        }
        story.is_held = false;
        story.look_up(false);

        let mut firing = BTreeSet::new();
        for ClientNotice { transition, firing: fires, ends, remaining, .. } in story.notices {
            prop_assert!(ends.iter().all(|ended| firing.remove(&ended.to)));
            firing.extend(remaining.into_iter().chain(fires.then_some(transition)).map(|open| open.to));
        }
        let highest = LEVELS[..=rank].iter().rfind(|level| bound.contains(level));
        let told = LEVELS.iter().rfind(|level| firing.contains(**level));
        prop_assert_eq!(told, highest);
    }
}

#[test]
fn a_silence_that_another_monitor_has_prolonged_holds_here_too() {
    let client = ClientId::new("a").unwrap();
    let silence = Silence::new(Some(client.clone()), Labels::default(), SystemTime::UNIX_EPOCH);
    let until = silence.expires + std::time::Duration::from_secs(10);
    let edits = &mut Edits::default();
    let mut silences = Silences::new(vec![silence.clone()]);
    silences.put(Silence { prolonged: Some(until), ..silence.clone() }, edits).unwrap();
    silences.put(silence.clone(), edits).unwrap();
    for (now, holds) in [(silence.expires, true), (until, false)] {
        silences.expire(now, edits);
        silences.release(0, 0);
        assert_eq!(silences.hold(&client, &Labels::default()), holds);
    }
}
