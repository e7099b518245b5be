//! The page's list of a cluster's members.

use serde::Serialize;

use super::StatusPage;

#[derive(Serialize)]
pub(super) struct MemberRow {
    name: String,
    state: &'static str,
    is_self: bool,
    reachable: bool,
    local_health: Option<u32>,
    clients: Option<u64>,
}

pub(super) fn members(page: &StatusPage) -> Vec<MemberRow> {
    let all = page.cluster.as_ref().map(|cluster| cluster.members());
    let members = all.into_iter().flatten().map(|member| {
        let is_alive = member.state != "dead";
        let has_reported = !member.config_digest.is_empty();
        MemberRow {
            state: if is_alive { "alive" } else { "dead" },
            is_self: member.is_self,
            reachable: member.state != "unreachable",
            local_health: has_reported.then_some(member.local_health),
            clients: has_reported.then_some(member.clients),
            name: member.name,
        }
    });
    members.collect()
}
