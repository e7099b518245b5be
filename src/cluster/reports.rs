//! What members tell each other twice a second, and what this one makes of it.
//!
//! None of it is stored or passed on. Each report replaces the last, so a lost one does no harm.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use super::{
    member::MemberId,
    placement::mix,
    proto_conversion::{from_expectation, to_expectation},
    view::View,
};
use crate::{
    actions::{BrakedGroups, OtherBrakes},
    api::peer::{Count, Report},
    config::Expectation,
    fleet::{Counts, Total},
    monitor::{ClientId, Labels, Moment},
};

/// How long a report is taken to be the present state of its sender.
const LIFE: Duration = Duration::from_secs(5);

/// How long a relay's goodbye is repeated, and the most relays that are named in one report.
const GOODBYE_REPEATS: Duration = Duration::from_secs(5);
const MAX_RELAYS: usize = 100_000;

/// Its times are in real time.
#[derive(Debug, Default)]
pub(super) struct Reports {
    /// Each member's last, and when it came.
    received: BTreeMap<MemberId, (Report, Moment)>,
    /// What this member's next will say.
    pub(super) config_digest: String,
    pub(super) local_health: u32,
    counts: Counts,
    counted_among: u64,
    relays: BTreeSet<ClientId>,
    /// Each with when it said goodbye.
    departed_relays: BTreeMap<ClientId, Moment>,
    /// What the others have said of relays and is yet to be taken: whether each has said goodbye.
    relay_news: BTreeMap<ClientId, bool>,
    /// Since when every member has had this one's settings.
    agreed_since: Option<Moment>,
}

/// Sending and receiving.
impl Reports {
    pub(super) fn handle_report(&mut self, now: Moment, member: MemberId, mut report: Report) {
        let heard = std::mem::take(&mut report.relays).into_iter().map(|name| (name, false));
        let departed =
            std::mem::take(&mut report.departed_relays).into_iter().map(|name| (name, true));
        for (name, has_departed) in departed.chain(heard) {
            self.relay_news.extend(ClientId::new(&name).ok().map(|name| (name, has_departed)));
        }
        self.received.insert(member, (report, now));
    }

    /// This member's next report, apart from what the caller adds. A member that has gone is taken to
    /// expect what it did for `grace` more, which sees it through a restart.
    pub(super) fn take_own(&mut self, now: Moment, view: &View, grace: Duration) -> Report {
        self.received.retain(|_, (_, came)| now < *came + grace.max(LIFE));
        self.departed_relays.retain(|_, when| now < *when + GOODBYE_REPEATS);
        let is_same = |(member, _)| self.config_digest_of(now, member) == Some(&self.config_digest);
        let is_agreed = view.is_whole && view.linked().all(is_same);
        self.agreed_since = is_agreed.then(|| self.agreed_since.unwrap_or(now));

        let count = |(labels, &up): (&Labels, _)| Count { labels: labels.to_map(), up };
        let text = |name: &ClientId| name.as_str().to_owned();
        Report {
            local_health: self.local_health,
            config_digest: self.config_digest.clone(),
            counts: self.counts.iter().map(count).collect(),
            counted_among: self.counted_among,
            relays: std::mem::take(&mut self.relays).iter().map(text).collect(),
            departed_relays: self.departed_relays.keys().map(text).collect(),
            ..Report::default()
        }
    }

    /// The report for one `member`, which is told what is `expected` here unless it knows.
    pub(super) fn address(
        &self,
        now: Moment,
        own: &Report,
        member: MemberId,
        expected: &[Expectation],
    ) -> Report {
        let is_same = self.config_digest_of(now, member) == Some(&self.config_digest);
        let expected = expected.iter().filter(|_| !is_same).map(to_expectation).collect();
        Report { expected, ..own.clone() }
    }

    /// The last report of `member`, if that is recent.
    pub(super) fn of(&self, now: Moment, member: MemberId) -> Option<&Report> {
        self.received.get(&member).filter(|(_, came)| now < *came + LIFE).map(|(report, _)| report)
    }

    /// The longest that a linked member has been leading.
    pub(super) fn longest_lead(&self, now: Moment, view: &View) -> Duration {
        let reports = view.linked().filter_map(|(member, _)| self.of(now, member));
        Duration::from_micros(reports.map(|report| report.has_led_for).max().unwrap_or_default())
    }

    fn config_digest_of(&self, now: Moment, member: MemberId) -> Option<&String> {
        self.of(now, member).map(|report| &report.config_digest)
    }
}

/// Settings and counts.
impl Reports {
    /// Takes the digest of this member's settings. No agreement on earlier ones counts for them.
    pub(super) fn set_config_digest(&mut self, digest: String) {
        if self.config_digest != digest {
            self.config_digest = digest;
            self.agreed_since = None;
        }
    }

    /// Whether every member has had the same settings for at least `time`.
    pub(super) fn is_agreed_for(&self, now: Moment, time: Duration) -> bool {
        self.agreed_since.is_some_and(|since| since + time <= now)
    }

    /// Whether it is known what each linked member expects.
    pub(super) fn knows_expected(&self, now: Moment, view: &View) -> bool {
        view.linked().all(|(member, _)| self.of(now, member).is_some())
    }

    pub(super) fn expected_elsewhere(&self) -> Vec<Expectation> {
        let reports = self.received.values().map(|(report, _)| report);
        let others = reports.filter(|report| report.config_digest != self.config_digest);
        others.flat_map(|report| &report.expected).cloned().filter_map(from_expectation).collect()
    }

    /// Takes this member's counts, and adds the others'. `is_current` says that it has led the same
    /// clients all the while that it counted.
    pub(super) fn total(
        &mut self,
        now: Moment,
        view: &View,
        own: Counts,
        is_current: bool,
    ) -> BTreeMap<Labels, Total> {
        let among = digest_of(view);
        self.counted_among = if is_current { among } else { 0 };
        self.counts = own;
        let add_up = |(labels, &up): (&Labels, &u64)| {
            let mut total = Total { up, is_complete: is_current };
            let wanted = labels.to_map();
            for &member in view.roles.leads.iter().filter(|&&member| member != view.own.id) {
                let report = self.of(now, member);
                let count =
                    report.and_then(|one| one.counts.iter().find(|count| count.labels == wanted));
                total.up += count.map_or(0, |count| count.up);
                total.is_complete &=
                    count.is_some() && report.is_some_and(|one| one.counted_among == among);
            }
            (labels.clone(), total)
        };
        self.counts.iter().map(add_up).collect()
    }
}

/// The brake and relays.
impl Reports {
    pub(super) fn brakes(&self, now: Moment, view: &View) -> OtherBrakes {
        let mut others = OtherBrakes::default();
        for report in view.linked().filter_map(|(member, _)| self.of(now, member)) {
            let groups: BrakedGroups = serde_json::from_str(&report.brakes).unwrap_or_default();
            if report.is_leading {
                others.current.merge(groups.clone());
            }
            others.all.merge(groups);
        }
        others
    }

    /// Takes note that a named relay has been heard here, or has said goodbye.
    pub(super) fn note_relay(&mut self, now: Moment, name: &ClientId, has_departed: bool) {
        if self.relays.len() + self.departed_relays.len() >= MAX_RELAYS {
            return;
        }
        if has_departed {
            self.relays.remove(name);
            self.departed_relays.insert(name.clone(), now);
        } else {
            self.departed_relays.remove(name);
            self.relays.insert(name.clone());
        }
    }

    pub(super) fn take_relay_news(&mut self) -> BTreeMap<ClientId, bool> {
        std::mem::take(&mut self.relay_news)
    }
}

/// The same on two members if they agree on who leads each client.
fn digest_of(view: &View) -> u64 {
    let members = view.roles.placement.members().chain([0]).chain(view.roles.leads.iter().copied());
    members.fold(1, |digest, member| mix(digest ^ member))
}
