//! Speaks each receiver's protocol. One call is one attempt: retrying is up to `delivery`.

mod alertmanager;
mod command;
mod failure;
mod http_post;
mod protocol;
mod receiver;
mod webhook;

pub(crate) use failure::{Failure, FailureKind};
pub(super) use protocol::Protocol;
pub(crate) use receiver::Receiver;
#[cfg(test)]
pub(crate) use receiver::request_body;
