//! The status page: static files, and the JSON that they poll.
//!
//! All but `/` lies under `/page/`, which is the page's own and may change with any release.

mod answer_cache;
mod banners;
mod detail;
mod json;
mod local;
mod member_list;
mod overview;
mod profile;
mod promise;
mod routes;
mod search;
mod sources;
mod tally;

pub(crate) use local::LocalPage;
pub(super) use routes::routes;
pub(crate) use sources::StatusPage;
