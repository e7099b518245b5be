//! What a client trusts, and what it shows. The files are read anew for each connection, so a
//! renewed certificate or token needs no restart.

use std::path::{Path, PathBuf};

use tonic::{
    Request, Status,
    metadata::AsciiMetadataValue,
    service::Interceptor,
    transport::{Certificate, ClientTlsConfig, Identity},
};

use crate::secret::{Secret, SecretError, read_ascii};

#[derive(Clone, Debug, Default)]
pub(crate) struct Credentials {
    /// With none, the system's authorities are trusted.
    pub(crate) ca_file: Option<PathBuf>,
    /// A certificate and its key.
    pub(crate) identity: Option<(PathBuf, PathBuf)>,
    pub(crate) token_file: Option<PathBuf>,
    /// Takes the place of the other certificates, and of the server's name.
    pub(crate) pinned: Option<Box<ClientTlsConfig>>,
    /// Whether a file that cannot be used is only a failure to connect, and no error at the start.
    pub(crate) may_come_later: bool,
}

impl Credentials {
    pub(super) fn wants_tls(&self) -> bool {
        self.ca_file.is_some() || self.identity.is_some() || self.pinned.is_some()
    }

    pub(super) fn tls(&self, host: &str) -> Result<ClientTlsConfig, SecretError> {
        if let Some(pinned) = &self.pinned {
            return Ok(*pinned.clone());
        }
        let mut tls = match &self.ca_file {
            None => ClientTlsConfig::new().with_native_roots(),
            Some(path) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem(path)?)),
        };
        if let Some((certificate, key)) = &self.identity {
            tls = tls.identity(Identity::from_pem(pem(certificate)?, pem(key)?));
        }
        Ok(tls.domain_name(host))
    }

    pub(super) fn bearer(&self) -> Result<Bearer, SecretError> {
        let token = self.token_file.as_deref().map(Secret::read).transpose()?;
        Ok(Bearer(token.map(|token| {
            let header = format!("Bearer {}", token.expose()).parse();
            let mut header: AsciiMetadataValue = header.expect("a secret is visible ASCII");
            header.set_sensitive(true);
            header
        })))
    }
}

fn pem(path: &Path) -> Result<Vec<u8>, SecretError> {
    let text = read_ascii(path)?;
    if !text.windows(10).any(|part| part == b"-----BEGIN") {
        return Err(SecretError::new(path, "it is not PEM: give a file with a BEGIN line"));
    }
    Ok(text)
}

/// Adds the token, if there is one, to each call.
#[derive(Clone, Debug)]
pub(crate) struct Bearer(Option<AsciiMetadataValue>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(header) = &self.0 {
            request.metadata_mut().insert("authorization", header.clone());
        }
        Ok(request)
    }
}
