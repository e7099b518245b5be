//! What gRPC and HTTP share: listeners, TLS, who may do what, and limits on what is open.

mod access;
mod listener;
mod quota;
mod transport;

pub(super) use access::{AccessControl, Denial, Principal};
pub(crate) use listener::BindError;
pub(super) use listener::Listener;
pub(super) use quota::{Permit, Quota};
pub(super) use transport::{ConnectionInfo, TlsIdentity, TlsOffer, establish};
