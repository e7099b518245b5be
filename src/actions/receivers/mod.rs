//! Speaks each receiver's protocol. One call is one attempt: retrying is up to `delivery`.

mod alertmanager;
mod command;
mod failure;
mod http_post;
mod receiver;
mod webhook;

pub(crate) use receiver::Receiver;
