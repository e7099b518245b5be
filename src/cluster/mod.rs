//! Several monitors as one.
//!
//! | Part | Answers |
//! |---|---|
//! | `membership` | Which members can be reached, and is this one ready to lead? |
//! | `placement` | Which of them observe a client? |
//! | `view` | Both of those as of one moment, and so who leads each client. Every other part works from a view. |
//! | `observers` | How do a client's observers come to know the same, and agree on its level? |
//! | `replication` | How does every member get every incident, silence and removal, and the whole history? |
//! | `reports` | What do the others expect, count, brake and hear of relays? |
//!
//! Those are state machines that take messages and the time, and give messages. A [`Node`] holds what
//! they share with the rest of the server, and a [`Worker`] runs all but the first. Only `network`
//! has sockets and tasks, so the simulation runs everything else.

mod member;
mod membership;
mod message;
mod network;
mod node;
mod observers;
mod placement;
mod proto_conversion;
mod replication;
mod reports;
mod view;
mod worker;

#[cfg(test)]
pub(crate) use member::Member;
pub(crate) use member::MemberId;
pub(crate) use network::{
    BeatRoute, Cluster, JoinError, Peers, Rejoiner, SERVER_NAME, ask_observers, list_everywhere,
    read_crossings, send_crossings,
};
pub(crate) use node::Node;
pub(crate) use observers::GraceChange;
pub(crate) use replication::leave_for_good;
pub(crate) use view::View;
pub(crate) use worker::Worker;
