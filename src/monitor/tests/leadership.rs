//! Two observers of one client: a lead and a follower.

use super::*;

impl Assignments for Assignment {
    fn assignment(&self, _: &ClientId) -> Assignment {
        *self
    }
}

fn with_grace(grace: Duration) -> Allowance {
    Allowance { transit: Duration::ZERO, grace }
}

struct Pair {
    lead: World,
    follower: World,
    process: Process,
    /// The levels that the lead has announced.
    announced: Vec<String>,
}

impl Pair {
    fn settled() -> Self {
        let [lead, follower] = [Assignment::Lead, Assignment::Follow].map(|assignment| {
            let mut world = World::new();
            world.table.set_assignments(world.now, Arc::new(assignment));
            world
        });
        let mut pair =
            Self { lead, follower, process: Process::new("a", "i"), announced: Vec::new() };
        pair.seconds(60, [true, true]);
        pair
    }

    /// Lets time pass, with beats reaching the lead and the follower or not.
    fn seconds(&mut self, count: u32, reaches: [bool; 2]) {
        for _ in 0..count {
            let beat = self.process.next();
            for (world, reaches) in [&mut self.lead, &mut self.follower].into_iter().zip(reaches) {
                world.pass(SECOND);
                if reaches {
                    world.send(beat.clone());
                }
            }
            self.exchange();
        }
    }

    /// Carries the lead's announcements and inquiries, and the follower's disputes.
    fn exchange(&mut self) {
        let (now, lead, follower) = (self.lead.clocks(), &mut self.lead, &mut self.follower);
        let saved = |world: &World| world.table.get(&id("a")).unwrap().save(world.clocks());
        while let events @ [_, ..] = &lead.table.poll_events()[..] {
            for event in events {
                if let Change::Level(transition) = &event.change {
                    self.announced.push(transition.to.to_string());
                    follower.table.follow(now, &id("a"), transition);
                } else if event.change == Change::Unconfirmed {
                    lead.table.merge(now, saved(follower), with_grace(10 * SECOND));
                    lead.table.confirm(now.counted, &id("a"), now.counted);
                }
            }
        }
        for event in follower.table.poll_events() {
            assert!(!matches!(event.change, Change::Level(_)), "a follower announced");
            if event.change == Change::Disputed
                && follower.table.get(&id("a")).unwrap().disputed_level().is_some()
            {
                lead.table.merge(now, saved(follower), with_grace(10 * SECOND));
            }
        }
    }
}

impl World {
    fn take_lead(&mut self) -> Vec<String> {
        self.table.set_assignments(self.now, Arc::new(Assignment::Lead));
        self.table.confirm(self.now, &id("a"), self.now);
        self.levels_entered()
    }
}

#[test]
fn a_client_that_any_observer_hears_is_alive() {
    let mut pair = Pair::settled();
    pair.seconds(100, [false, true]);
    assert_eq!(pair.announced, [""; 0]);
    pair.seconds(12, [false, false]);
    assert_eq!(pair.announced, ["warning", "critical", "dead"]);
}

#[test]
fn a_recovery_that_only_a_follower_sees_is_announced_once() {
    let mut pair = Pair::settled();
    pair.seconds(12, [false, false]);
    pair.seconds(30, [false, true]);
    assert_eq!(pair.announced, ["warning", "critical", "dead", "healthy"]);
}

#[test]
fn a_follower_that_takes_the_lead_goes_on_from_the_last_announcement() {
    let mut pair = Pair::settled();
    pair.seconds(4, [false, false]);
    assert_eq!(pair.announced, ["warning"]);
    pair.follower.pass(20 * SECOND);
    assert_eq!(pair.follower.take_lead(), ["critical", "dead"]);
}

#[test]
fn a_goodbye_that_the_lead_died_before_announcing_is_not_lost() {
    let mut pair = Pair::settled();
    pair.follower.send(Beat { goodbye: true, ..pair.process.next() });
    assert_eq!(pair.follower.take_lead(), ["departed"]);
}

#[test]
fn an_old_state_neither_revives_the_dead_nor_kills_the_living() {
    let mut pair = Pair::settled();
    let old = |pair: &Pair| pair.lead.table.get(&id("a")).unwrap().save(pair.lead.clocks());
    let healthy = old(&pair);
    pair.seconds(12, [false, false]);
    let dead = old(&pair);
    pair.lead.table.merge(
        pair.lead.clocks(),
        SavedClient { age: 12 * SECOND, ..healthy },
        with_grace(10 * SECOND),
    );
    assert_eq!(pair.lead.verdict().level.as_str(), "dead");

    pair.seconds(5, [true, true]);
    pair.lead.table.merge(
        pair.lead.clocks(),
        SavedClient { age: 17 * SECOND, ..dead },
        with_grace(10 * SECOND),
    );
    assert_eq!(pair.lead.verdict().level.as_str(), "healthy");
}

#[test]
fn a_monitor_that_was_cut_off_does_not_hold_that_time_against_a_client() {
    let mut follower = Pair::settled().follower;
    follower.pass(60 * SECOND);
    follower.table.excuse_missed_beats(follower.now, follower.now + 5 * SECOND, |_| Some(true));
    follower.pass(5 * SECOND - ms(1));
    assert_eq!(follower.take_lead(), [""; 0]);
    follower.pass(ms(1));
    assert_eq!(follower.take_lead(), ["warning"]);
}

#[test]
fn a_restarted_leads_grace_counts_from_the_last_beat_that_a_follower_has_witnessed() {
    let mut pair = Pair::settled();
    pair.seconds(2, [false, false]);
    let [own, witnessed] =
        [&pair.lead, &pair.follower].map(|w| w.table.get(&id("a")).unwrap().save(w.clocks()));
    pair.lead.table.evict(pair.lead.now, &id("a"));
    pair.lead.table.restore(
        pair.lead.clocks(),
        own,
        Restart { downtime: Duration::ZERO, grace: 10 * SECOND },
    );
    pair.lead.table.merge(pair.lead.clocks(), witnessed, with_grace(5 * SECOND));
    pair.seconds(2, [false, false]);
    assert!(pair.announced.is_empty());
    pair.seconds(3, [false, false]);
    assert_eq!(pair.announced[0], "warning");
}

#[test]
fn a_dead_clients_time_is_not_lost_to_an_observer_that_was_down_or_cut_off() {
    let mut pair = Pair::settled();
    pair.seconds(60, [false, false]);
    let now = pair.lead.clocks();
    let listened = pair.lead.table.get(&id("a")).unwrap().save(now);
    let silence = |pair: &Pair| pair.lead.table.get(&id("a")).unwrap().since_last_beat(now.counted);

    pair.lead.table.evict(now.counted, &id("a"));
    pair.lead.table.merge(
        now,
        SavedClient { silence: 30 * SECOND, ..listened.clone() },
        with_grace(SECOND),
    );
    pair.lead.table.merge(now, listened.clone(), with_grace(SECOND));
    assert_eq!(silence(&pair), 60 * SECOND);

    let level = LevelName::Healthy;
    let cut_off = SavedClient { age: 57 * SECOND, silence: SECOND, level, ..listened };
    pair.lead.table.merge(now, cut_off, with_grace(SECOND));
    assert_eq!((silence(&pair), pair.lead.verdict().level.as_str()), (57 * SECOND, "dead"));
}

#[test]
fn a_joining_that_no_beat_bears_out_does_not_revive_the_dead() {
    let mut pair = Pair::settled();
    pair.seconds(12, [false, false]);
    let later = pair.lead.table.get(&id("a")).unwrap().last_sign_of_life().unwrap() + 11 * SECOND;
    pair.lead.table.follow_join(pair.lead.clocks(), &id("a"), later);
    assert_eq!(pair.lead.verdict().level.as_str(), "dead");
}

#[test]
fn a_new_observer_that_only_expected_a_dead_client_does_not_revive_it() {
    let batch = labels(&[("tier", "batch")]);
    let policy = Policy { selector: batch.clone(), ..normal_policy(vec![at_phi("dead", 20.0)]) };
    let mut new = World::with_rules(Rules { policies: vec![Arc::new(policy)], ..Rules::default() });
    new.table.set_assignments(new.now, Arc::new(Assignment::Follow));
    new.table.expect(new.clocks(), &id("a"), &Labels::default(), 60 * SECOND, SECOND);

    let mut pair = Pair::settled();
    pair.seconds(12, [false, false]);
    let dead = pair.lead.table.get(&id("a")).unwrap().save(pair.lead.clocks());
    let transition = Transition {
        from: "critical".into(),
        to: dead.level.clone(),
        rank: 3,
        serial: dead.serial,
        phi: Phi::ZERO,
        failure: None,
    };
    new.table.follow(new.clocks(), &id("a"), &transition);
    new.table.merge(new.clocks(), SavedClient { labels: batch, ..dead }, with_grace(SECOND));
    assert_eq!(new.take_lead(), [""; 0]);
    assert_eq!(new.verdict().level.as_str(), "dead");
}

#[test]
fn an_answer_that_was_slow_to_come_does_not_pass_for_a_later_beat() {
    let mut pair = Pair::settled();
    pair.seconds(1, [false, false]);
    let answer = pair.follower.table.get(&id("a")).unwrap().save(pair.follower.clocks());
    pair.seconds(2, [false, false]);
    let allowance = Allowance { transit: 2 * SECOND, ..with_grace(SECOND) };
    pair.lead.table.merge(pair.lead.clocks(), answer, allowance);
    assert_eq!(pair.lead.verdict().silence, 3 * SECOND);
}

#[test]
fn a_grace_that_has_delayed_nothing_yet_is_part_of_what_observers_tell_each_other() {
    let mut pair = Pair::settled();
    let Pair { lead, follower, .. } = &mut pair;
    lead.table.grant_grace(lead.now, &id("a"), Cut::Here, lead.now + 2 * SECOND);
    let saved = lead.table.get(&id("a")).unwrap().save(lead.clocks());
    follower.table.evict(follower.now, &id("a"));
    follower.table.merge(follower.clocks(), saved, with_grace(SECOND));

    let strict = Level { silence: Some(SECOND), ..Level::new("dead", None) };
    let rules = Rules { fallback: Arc::new(normal_policy(vec![strict])), ..Rules::default() };
    follower.table.set_rules(follower.now, Arc::new(rules));
    assert_eq!(follower.verdict().next.unwrap().1, 2 * SECOND);
}

#[test]
fn a_fatal_report_waits_for_no_confirmation() {
    let mut pair = Pair::settled();
    assert_eq!(pair.lead.send(pair.process.report("exit 3", true)).level.as_str(), "dead");
}

#[test]
fn a_lead_that_has_missed_a_report_learns_of_it_before_it_raises_a_level() {
    let mut pair = Pair::settled();
    pair.follower.send(pair.process.report("exit 3", true));
    pair.seconds(4, [false, false]);
    assert_eq!((&*pair.lead.failure(), pair.announced.len()), ("exit 3", 3));
}

#[test]
fn a_goodbye_stands_against_a_copy_that_has_only_the_beat_just_before_it() {
    let mut pair = Pair::settled();
    let saved = |world: &World| world.table.get(&id("a")).unwrap().save(world.clocks());
    let before = saved(&pair.lead);
    pair.follower.send(Beat {
        goodbye: true,
        back_within: Some(60 * SECOND),
        ..pair.process.next()
    });
    pair.follower.table.merge(pair.follower.clocks(), before, with_grace(SECOND));
    pair.seconds(2, [false, false]);
    assert_eq!(pair.announced, ["departed"]);
    assert_eq!(pair.lead.verdict().next, Some(("warning".into(), 58 * SECOND)));
}
