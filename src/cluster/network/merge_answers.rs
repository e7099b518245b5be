//! One answer from many monitors' answers.

use std::time::Duration;

use prost::Message;

use crate::{api::Suspicion, fleet::MAX_PAGE_BYTES};

/// The verdict from the observers' `views`, the lead's first. A client is only as suspect as its
/// freshest evidence. Its level is the lead's, as announced, unless the caller brought thresholds.
pub(super) fn merge_views(views: &[&Suspicion], by_custom_thresholds: bool) -> Option<Suspicion> {
    let span = |span: Option<prost_types::Duration>| Duration::try_from(span?).ok();
    let age = |view: &Suspicion| {
        span(view.silence).unwrap_or_default() + span(view.excused_silence).unwrap_or_default()
    };
    let lead = *views.first()?;
    let freshest = *views.iter().min_by_key(|view| age(view))?;
    let mut verdict = freshest.clone();
    if !by_custom_thresholds && lead.level != freshest.level {
        verdict.level.clone_from(&lead.level);
        verdict.severity = lead.severity;
        verdict.next_level.clone_from(&lead.next_level);
        verdict.time_to_next_level = lead.time_to_next_level;
    }
    Some(verdict)
}

/// Up to `size` verdicts from `pages`, each of which says whether more follow it. So does the result.
pub(super) fn merge_pages(
    pages: Vec<(Vec<Suspicion>, bool)>,
    size: usize,
) -> (Vec<Suspicion>, bool) {
    // Past the end of a page that has more, that monitor may have ids that nobody has seen yet.
    let ends = pages.iter().filter(|(_, has_more)| *has_more).filter_map(|(page, _)| page.last());
    let horizon = ends.map(|last| &last.client_id).min().cloned();
    let mut all: Vec<_> = pages.into_iter().flat_map(|(page, _)| page).collect();
    all.sort_by(|a, b| a.client_id.cmp(&b.client_id));
    all.dedup_by(|a, b| a.client_id == b.client_id);

    let mut bytes = 0;
    let mut count = 0;
    for one in all.iter().take(size) {
        bytes += one.encoded_len();
        if bytes >= MAX_PAGE_BYTES || horizon.as_ref().is_some_and(|last| one.client_id > *last) {
            break;
        }
        count += 1;
    }
    let has_more = horizon.is_some() || count < all.len();
    all.truncate(count);
    (all, has_more)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn view(id: &str, level: &str, seconds: i64) -> Suspicion {
        let (client_id, level) = (id.to_owned(), level.to_owned());
        let silence = Some(prost_types::Duration { seconds, nanos: 0 });
        Suspicion { client_id, level, silence, phi: seconds as f64, ..Suspicion::default() }
    }

    #[test]
    fn the_freshest_evidence_counts_and_a_frozen_observer_has_none() {
        let mut frozen = view("a", "healthy", 0);
        frozen.excused_silence = Some(prost_types::Duration { seconds: 60, nanos: 0 });
        let merged =
            merge_views(&[&view("a", "warning", 9), &frozen, &view("a", "healthy", 1)], false);
        assert_eq!(merged, Some(view("a", "warning", 1)));
    }

    #[test]
    fn a_page_ends_where_any_monitor_has_more_to_tell() {
        let page =
            |ids: &[&str], has_more| (ids.iter().map(|id| view(id, "", 0)).collect(), has_more);
        let merged = merge_pages(vec![page(&["a", "c"], true), page(&["b", "c", "e"], false)], 10);
        assert_eq!(merged, page(&["a", "b", "c"], true));
        assert_eq!(
            merge_pages(vec![page(&["b"], false), page(&["a"], false)], 2),
            page(&["a", "b"], false)
        );
    }
}
