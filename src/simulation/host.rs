//! A machine that runs a monitor, with its disk and all that waits in its sockets.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use super::{
    monitor::Monitor,
    process::Sent,
    relay::{EndedStream, Relay},
    settings::Settings,
};
use crate::{
    actions::{Attempt, Failure},
    cluster::Member,
    store::{Position, Store},
};

pub(super) struct Host {
    /// That of the present run, or of the last.
    pub(super) store: Arc<Store>,
    pub(super) running: Option<Monitor>,
    /// The settings that it has read.
    pub(super) settings: Settings,
    pub(super) started: Duration,
    pub(super) frozen: std::ops::Range<Duration>,
    /// Whether it is gone for good.
    pub(super) is_retired: bool,
    /// What waits in its sockets while it is frozen.
    pub(super) unread: Vec<Sent>,
    pub(super) unread_ends: Vec<EndedStream>,
    /// Attempts that wait for the store, that are ready to be made, and that wait for an answer.
    pub(super) unsaved: Vec<Attempt>,
    pub(super) ready: Vec<Attempt>,
    pub(super) unanswered: Vec<(Duration, Attempt, Result<(), Failure>)>,
    /// How far the oracle has read its history, and the newest event that it has seen the effect of.
    pub(super) read: Position,
    pub(super) observed: Position,
    /// What the trace last said of it.
    pub(super) traced: String,

    /// The rest is for a member of a cluster.
    pub(super) port: u16,
    /// Whether it has missed nothing that has happened, or has caught up since.
    pub(super) is_current: bool,
    /// The reverse: whether the others may lack something of its, since it was cut off when it stopped.
    pub(super) stopped_cut_off: bool,
    /// The runs that its gossip takes to be alive, each with until when.
    pub(super) gossip: Vec<(Member, Duration)>,
    /// By host, the beats that it passes on.
    pub(super) uplinks: BTreeMap<usize, Relay>,
    /// Set while it is stopping on purpose: how long it is then to stay down.
    pub(super) leaving: Option<Option<Duration>>,
}

impl Host {
    /// With an empty disk.
    pub(super) fn new(settings: &Settings, port: u16) -> Self {
        let store = Store::in_memory(fastrand::u64(..));
        Self {
            running: None,
            settings: settings.clone(),
            started: Duration::ZERO,
            frozen: Duration::ZERO..Duration::ZERO,
            is_retired: false,
            unread: Vec::new(),
            unread_ends: Vec::new(),
            unsaved: Vec::new(),
            ready: Vec::new(),
            unanswered: Vec::new(),
            read: store.journal.head(),
            observed: store.journal.head(),
            traced: String::new(),
            is_current: true,
            stopped_cut_off: false,
            gossip: Vec::new(),
            uplinks: BTreeMap::new(),
            leaving: None,
            port,
            store,
        }
    }

    pub(super) fn is_awake(&self, now: Duration) -> bool {
        self.running.is_some() && self.frozen.end <= now
    }

    pub(super) fn monitor(&self) -> &Monitor {
        self.running.as_ref().unwrap()
    }

    pub(super) fn monitor_mut(&mut self) -> &mut Monitor {
        self.running.as_mut().unwrap()
    }

    /// Its present run, if it is a member and is running.
    pub(super) fn member(&self) -> Option<Member> {
        Some(self.running.as_ref()?.member.as_ref()?.own)
    }

    /// A round of the store's writer, which lets the attempts that waited for it go ahead.
    pub(super) fn write(&mut self) {
        assert!(self.monitor_mut().writer.round());
        self.ready.append(&mut self.unsaved);
    }

    pub(super) fn begin_attempts(&mut self) {
        let Monitor { actions, fleet, .. } = self.monitor();
        if actions.poll_timeout() <= fleet.now().real {
            self.unsaved.extend(actions.poll_attempts());
        }
    }

    /// Says how many of them have failed.
    pub(super) fn answer_attempts(&mut self, now: Duration) -> u32 {
        let actions = &self.running.as_ref().unwrap().actions;
        let mut failures = 0;
        for (_, attempt, outcome) in self.unanswered.extract_if(.., |(due, ..)| *due <= now) {
            failures += u32::from(outcome.is_err());
            actions.handle_outcome(&attempt, outcome);
        }
        failures
    }

    /// Ends the run. Only a clean stop saves what is waiting.
    pub(super) fn stop(&mut self, is_clean: bool) {
        let monitor = self.running.take().unwrap();
        if is_clean {
            monitor.writer.finish();
        }
        for uplink in self.uplinks.values_mut() {
            uplink.disconnect();
        }
        self.uplinks.clear();
        self.gossip.clear();
        self.unread.clear();
        self.unread_ends.clear();
        self.unsaved.clear();
        self.ready.clear();
        self.unanswered.clear();
        self.leaving = None;
        self.frozen = Duration::ZERO..Duration::ZERO;
    }
}
