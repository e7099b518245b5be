//! Who may do what.

use std::{collections::BTreeSet, fmt, path::Path};

use ring::digest::{SHA256, digest};
use subtle::ConstantTimeEq;
use toml::Spanned;

use super::{file::AccessEntry, role::Role, secret_file::read_secret, spanned_error::SpannedError};

/// What the holder of a credential may do.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Access {
    pub(crate) name: String,
    pub(crate) credential: Credential,
    pub(crate) roles: BTreeSet<Role>,
    /// What the ids that it beats for must begin with.
    pub(crate) id_prefix: String,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Credential {
    /// Anyone will do.
    None,
    Token(Token),
    /// A client certificate with this name, or with any if it is `*`.
    Certificate(String),
}

/// A bearer token. Only its hash is kept, and it is compared in constant time.
#[derive(Clone)]
pub(crate) struct Token(ring::digest::Digest);

impl Token {
    pub(crate) fn new(token: &[u8]) -> Self {
        Self(digest(&SHA256, token))
    }
}

impl PartialEq for Token {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_ref().ct_eq(other.0.as_ref()).into()
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token")
    }
}

/// The file's entries. With none, every role goes to whoever has a client certificate if
/// `verifies_clients`, and else to anyone.
pub(super) fn access(
    entries: &[Spanned<AccessEntry>],
    folder: &Path,
    verifies_clients: bool,
) -> Result<Vec<Access>, SpannedError> {
    let mut all: Vec<Access> = Vec::new();
    for entry in entries {
        let credential = credential(entry, folder, verifies_clients)?;
        if let Some(other) = all.iter().find(|other| other.credential == credential) {
            let message = format!("{:?} has the same token or certificate: merge them", other.name);
            return Err(SpannedError::at(entry, message));
        }
        all.push(with_roles(entry.get_ref(), credential, &all)?);
    }
    if all.is_empty() {
        let (name, credential) = if verifies_clients {
            ("any certificate", Credential::Certificate("*".to_owned()))
        } else {
            ("anyone", Credential::None)
        };
        all.push(Access {
            name: name.to_owned(),
            credential,
            roles: Role::ALL.into(),
            id_prefix: String::new(),
        });
    }
    Ok(all)
}

fn credential(
    entry: &Spanned<AccessEntry>,
    folder: &Path,
    verifies_clients: bool,
) -> Result<Credential, SpannedError> {
    match (&entry.get_ref().token_file, &entry.get_ref().certificate) {
        (Some(path), None) => {
            Ok(Credential::Token(Token::new(read_secret(path, folder)?.expose().as_bytes())))
        }
        (None, Some(name)) if verifies_clients => {
            Ok(Credential::Certificate(name.get_ref().clone()))
        }
        (None, Some(name)) => Err(SpannedError::at(
            name,
            "no client certificate is asked for: set tls.client_ca_file",
        )),
        _ => Err(SpannedError::at(entry, "give it either a token_file or a certificate")),
    }
}

fn with_roles(
    entry: &AccessEntry,
    credential: Credential,
    earlier: &[Access],
) -> Result<Access, SpannedError> {
    let name = entry.name.get_ref().clone();
    if name.is_empty() || earlier.iter().any(|other| other.name == name) {
        return Err(SpannedError::at(
            &entry.name,
            format!("{name:?} is empty or taken: choose another"),
        ));
    }
    let mut roles: BTreeSet<Role> = entry.roles.get_ref().iter().map(|role| role.0).collect();
    if roles.is_empty() {
        return Err(SpannedError::at(&entry.roles, "is empty: name one of beat, read and admin"));
    }
    let only_beats = roles.contains(&Role::Beat) && !roles.contains(&Role::Admin);
    if let Some(prefix) = entry.id_prefix.as_ref().filter(|_| !only_beats) {
        return Err(SpannedError::at(
            prefix,
            "limits only the beat role: give that role, without admin",
        ));
    }
    if roles.contains(&Role::Admin) {
        roles = Role::ALL.into();
    }
    let id_prefix = entry.id_prefix.clone().map(Spanned::into_inner).unwrap_or_default();
    Ok(Access { name, credential, roles, id_prefix })
}
