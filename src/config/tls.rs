//! The server's certificate, and the authority for its clients' certificates.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use tokio_rustls::rustls::{
    RootCertStore, ServerConfig,
    crypto::{CryptoProvider, ring},
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::WebPkiClientVerifier,
};
use toml::Spanned;

use super::{file::TlsTable, spanned_error::SpannedError};
use crate::secret::{SecretError, read_ascii};

/// PEM files.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TlsFiles {
    pub(crate) cert: PathBuf,
    pub(crate) key: PathBuf,
    pub(crate) client_ca: Option<PathBuf>,
}

/// What the files held when they were read.
#[derive(Clone, Debug)]
pub(crate) struct Tls {
    pub(crate) files: TlsFiles,
    /// For gRPC, and for HTTP: they differ in the protocol that they offer.
    pub(crate) http2: Arc<ServerConfig>,
    pub(crate) http1: Arc<ServerConfig>,
    certificates: [Vec<CertificateDer<'static>>; 2],
}

impl Tls {
    pub(crate) fn load(files: TlsFiles) -> Result<Self, SecretError> {
        let chain = certificates(&files.cert)?;
        let key = PrivateKeyDer::from_pem_slice(&read_ascii(&files.key)?).map_err(|_| {
            SecretError::new(&files.key, "it holds no private key: give one in PEM, unencrypted")
        })?;
        let provider = crypto();
        let mut authorities = Vec::new();
        let mut verifier = WebPkiClientVerifier::no_client_auth();
        if let Some(path) = &files.client_ca {
            authorities = certificates(path)?;
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(authorities.iter().cloned());
            // The probes have no certificate, so it is each request that is refused for want of one.
            let builder =
                WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone());
            verifier = builder
                .allow_unauthenticated()
                .build()
                .map_err(|error| SecretError::new(path, error))?;
        }
        let builder = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .expect("ring supports the default versions")
            .with_client_cert_verifier(verifier);
        let config = builder.with_single_cert(chain.clone(), key).map_err(|error| {
            let fix = format!("give the key that belongs to {}", files.cert.display());
            SecretError::new(&files.key, format!("{error}; {fix}"))
        })?;
        let offering = |protocol: &str| {
            let mut config = config.clone();
            config.alpn_protocols = vec![protocol.into()];
            Arc::new(config)
        };
        Ok(Self {
            files,
            http2: offering("h2"),
            http1: offering("http/1.1"),
            certificates: [chain, authorities],
        })
    }

    pub(crate) fn has_same_certificates(&self, other: &Self) -> bool {
        self.certificates == other.certificates
    }
}

/// Loads the files that `table` names, which are relative to `folder`.
pub(super) fn tls(table: &Spanned<TlsTable>, folder: &Path) -> Result<Tls, SpannedError> {
    let files = TlsFiles {
        cert: folder.join(&table.get_ref().cert_file),
        key: folder.join(&table.get_ref().key_file),
        client_ca: table.get_ref().client_ca_file.as_ref().map(|path| folder.join(path)),
    };
    Tls::load(files).map_err(|error| SpannedError::at(table, error))
}

/// The ciphers for every use of TLS.
#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds in seconds")]
pub(crate) fn crypto() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, SecretError> {
    match CertificateDer::pem_slice_iter(&read_ascii(path)?).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => Err(SecretError::new(path, "it holds no certificate: give one or more in PEM")),
    }
}
