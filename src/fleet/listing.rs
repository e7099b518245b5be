//! Pages of verdicts, in the order of their ids.

use std::{collections::BTreeSet, sync::Arc};

use super::Fleet;
use crate::{
    detector::Phi,
    monitor::{Client, ClientId, Labels, Ladder, LevelName, Now, Verdict},
};

/// A page also ends once its text comes to this, so that it fits gRPC's usual limit of 4 MiB.
pub(crate) const MAX_PAGE_BYTES: usize = 3 << 20;

/// An upper bound on an encoded verdict, apart from its labels.
const VERDICT_BYTES: usize = 1024;

/// An upper bound on what encoding adds to a label.
const LABEL_BYTES: usize = 9;

/// Which clients a caller wants, and by which thresholds.
pub(crate) struct Filter<F> {
    pub(crate) selector: Labels,
    pub(crate) min_phi: Phi,
    /// Empty for all levels.
    pub(crate) levels: BTreeSet<LevelName>,
    pub(crate) thresholds: Option<Arc<Ladder>>,
    /// Whether it is for this monitor to list the client with this id.
    pub(crate) is_listed_here: F,
}

impl<F: Fn(&ClientId) -> bool> Filter<F> {
    fn verdict(&self, client: &Client, now: Now) -> Option<Verdict> {
        let is_wanted = client.labels().matches(&self.selector)
            && client.phi(now.counted) >= self.min_phi
            && (self.is_listed_here)(client.id());
        let verdict = is_wanted.then(|| Verdict::of(client, now, self.thresholds.as_deref()))?;
        (self.levels.is_empty() || self.levels.contains(&verdict.level)).then_some(verdict)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Page {
    pub(crate) verdicts: Vec<Verdict>,
    /// The id after which the next page begins; none on the last.
    pub(crate) next: Option<ClientId>,
}

/// Up to `size` verdicts. A narrow filter may read every client, so call it in [`Fleet::scan`].
pub(crate) fn list(
    fleet: &Fleet,
    after: Option<ClientId>,
    size: usize,
    filter: &Filter<impl Fn(&ClientId) -> bool>,
) -> Page {
    let mut page = Page::default();
    let mut bytes = 0;
    let verdict_on = |id| fleet.inspect(&id, |client, now| filter.verdict(client, now)).flatten();
    for verdict in fleet.ids_after(after).filter_map(verdict_on) {
        if page.verdicts.len() == size || bytes > MAX_PAGE_BYTES {
            page.next = page.verdicts.last().map(|last| last.client.clone());
            break;
        }
        let labels =
            verdict.labels.iter().map(|(key, value)| key.len() + value.len() + LABEL_BYTES);
        bytes += VERDICT_BYTES + labels.sum::<usize>();
        page.verdicts.push(verdict);
    }
    page
}
