//! Who is calling, and whether they may.

use std::sync::Arc;

use base64::{Engine, engine::general_purpose::STANDARD};
use http::{HeaderMap, header::AUTHORIZATION};
use parking_lot::RwLock;
use tokio_util::sync::CancellationToken;

use super::{ConnectionInfo, TlsIdentity};
use crate::{
    config::{Access, Credential, Role, Token},
    server::telemetry::Rejection,
};

/// The holder of a credential.
#[derive(Debug)]
pub(crate) struct Principal {
    pub(crate) access: Access,
    /// Ends its streams: at a drain, or when a reload takes away what it was allowed.
    pub(crate) revoked: CancellationToken,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Denial {
    #[error("no valid credentials: send a bearer token or a client certificate that is listed")]
    Unknown,
    #[error("this monitor uses TLS: connect with https://")]
    Unencrypted,
    #[error("{name:?} does not have the role {}: add it to that [[access]] entry", role.name())]
    Forbidden { name: String, role: Role },
}

#[derive(Debug)]
pub(crate) struct AccessControl {
    listed: RwLock<Vec<Arc<Principal>>>,
    /// Another monitor of the cluster.
    member: Arc<Principal>,
    /// Cancelled at a drain, which revokes everyone.
    draining: CancellationToken,
}

impl AccessControl {
    pub(crate) fn new(entries: &[Access], draining: CancellationToken) -> Self {
        let access = Access {
            name: "a member of the cluster".to_owned(),
            credential: Credential::None,
            roles: [Role::Beat].into(),
            id_prefix: String::new(),
        };
        let member = Arc::new(Principal { access, revoked: draining.child_token() });
        let control = Self { listed: RwLock::default(), member, draining };
        control.configure(entries);
        control
    }

    /// A principal that keeps its name and its rights keeps its streams, even with a new token.
    pub(crate) fn configure(&self, entries: &[Access]) {
        let mut listed = self.listed.write();
        let mut old = std::mem::take(&mut *listed);
        for access in entries.iter().cloned() {
            let same = old.iter().position(|principal| {
                principal.access.name == access.name
                    && principal.access.roles.is_subset(&access.roles)
                    && principal.access.id_prefix.starts_with(&access.id_prefix)
            });
            let revoked = match same {
                Some(index) => old.swap_remove(index).revoked.clone(),
                None => self.draining.child_token(),
            };
            listed.push(Arc::new(Principal { access, revoked }));
        }
        for principal in old {
            principal.revoked.cancel();
        }
    }

    /// The principal behind a request that needs `role`, or needs only a known one.
    pub(crate) fn authorize(
        &self,
        headers: &HeaderMap,
        connection: &ConnectionInfo,
        role: Option<Role>,
    ) -> Result<Arc<Principal>, Denial> {
        if connection.identity == TlsIdentity::Unencrypted {
            Rejection::Handshake.count();
            return Err(Denial::Unencrypted);
        }
        let Some(principal) = self.identify(token(headers), connection) else {
            Rejection::Unauthenticated.count();
            return Err(Denial::Unknown);
        };
        match role.filter(|role| !principal.access.roles.contains(role)) {
            None => Ok(principal),
            Some(role) => {
                Rejection::Forbidden.count();
                Err(Denial::Forbidden { name: principal.access.name.clone(), role })
            }
        }
    }

    /// A token that was sent decides, whatever certificate came with it.
    fn identify(
        &self,
        token: Option<Token>,
        connection: &ConnectionInfo,
    ) -> Option<Arc<Principal>> {
        if connection.identity == TlsIdentity::Member {
            return Some(self.member.clone());
        }
        let fits = |credential: &Credential| match (credential, &token, &connection.identity) {
            (Credential::None, ..) => true,
            (Credential::Token(known), Some(sent), _) => known == sent,
            (Credential::Certificate(name), None, TlsIdentity::Certificate(names)) => {
                name == "*" || names.contains(name)
            }
            _ => false,
        };
        self.listed.read().iter().find(|principal| fits(&principal.access.credential)).cloned()
    }
}

/// A bearer token, or the password of basic authentication, which is what a browser can send.
fn token(headers: &HeaderMap) -> Option<Token> {
    let (scheme, value) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("basic") {
        let pair = STANDARD.decode(value.trim()).ok()?;
        pair.splitn(2, |&byte| byte == b':').nth(1).map(Token::new)
    } else {
        scheme.eq_ignore_ascii_case("bearer").then(|| Token::new(value.trim().as_bytes()))
    }
}
