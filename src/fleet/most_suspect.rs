//! The most suspect few of very many clients, found in one pass.

use crate::{detector::Phi, monitor::ClientId};

/// Every healthy client's phi sweeps this range between beats. Within it clients rank by id, so
/// that the same ones are chosen each time.
const ORDINARY_PHI: f64 = 3.0;

/// Sorts the most suspect first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SortKey(std::cmp::Reverse<(usize, Phi)>);

impl SortKey {
    pub(crate) fn new(rank: usize, phi: Phi) -> Self {
        Self(std::cmp::Reverse((rank, if phi.get() < ORDINARY_PHI { Phi::ZERO } else { phi })))
    }
}

#[derive(Debug)]
pub(crate) struct MostSuspect<T> {
    limit: usize,
    entries: Vec<((SortKey, ClientId), T)>,
    /// Whoever ranks after this is out.
    cutoff: Option<(SortKey, ClientId)>,
}

impl<T> MostSuspect<T> {
    pub(crate) fn new(limit: usize) -> Self {
        Self { limit, entries: Vec::new(), cutoff: None }
    }

    /// `row` is called only if the client is still in the running.
    pub(crate) fn offer(&mut self, key: SortKey, id: &ClientId, row: impl FnOnce() -> T) {
        if self.cutoff.as_ref().is_none_or(|(cutoff, last)| (key, id) < (*cutoff, last)) {
            self.entries.push(((key, id.clone()), row()));
        }
    }

    /// Drops those that are out, if they have become many. Call it where no lock is held.
    pub(crate) fn prune(&mut self) {
        if self.entries.len() >= 2 * self.limit {
            self.cut();
        }
    }

    /// The chosen, in no particular order.
    pub(crate) fn finish(mut self) -> Vec<((SortKey, ClientId), T)> {
        self.cut();
        self.entries
    }

    fn cut(&mut self) {
        if self.entries.len() > self.limit {
            let (_, first_out, _) =
                self.entries.select_nth_unstable_by(self.limit, |a, b| a.0.cmp(&b.0));
            self.cutoff = Some(first_out.0.clone());
            self.entries.truncate(self.limit);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn levels_come_first_then_phi_and_among_the_healthy_the_id() {
        let mut ranking = MostSuspect::new(4);
        let suspects = [(500, 0, 4.0), (600, 1, 0.0)];
        let healthy = (0..400).rev().map(|n| (n, 0, f64::from(n % 3)));
        for (n, rank, phi) in healthy.chain(suspects) {
            let id = ClientId::new(&format!("{n:03}")).unwrap();
            ranking.offer(SortKey::new(rank, Phi::saturating(phi)), &id, || n);
            ranking.prune();
        }
        let mut chosen = ranking.finish();
        chosen.sort();
        assert_eq!(chosen.iter().map(|(_, n)| *n).collect::<Vec<_>>(), [600, 500, 0, 1]);
    }
}
