//! What is made from the cluster's key: a key for gossip, and a certificate for calls.
//!
//! Every member derives the same Ed25519 key pair, shows a certificate for it and trusts no other.
//! So calls between monitors are encrypted and mutually authenticated with nothing more to set up,
//! whatever TLS the clients get.

use std::sync::Arc;

use rcgen::{CertificateParams, KeyPair};
use ring::hmac;
use tokio_rustls::rustls::{
    RootCertStore, ServerConfig, pki_types::PrivatePkcs8KeyDer, server::WebPkiClientVerifier,
};
use tonic::transport::{Certificate, ClientTlsConfig, Identity};

use crate::{
    client::Credentials,
    config::{ClusterKey, crypto},
};

/// The name that a member asks for in its TLS handshake, which tells it from a client.
pub(crate) const SERVER_NAME: &str = "member.phiwatch.invalid";

/// What comes before the seed of an Ed25519 key in PKCS #8, by RFC 8410.
const PKCS8_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

pub(super) struct Keys {
    pub(super) gossip: [u8; 32],
    pub(super) client: Credentials,
    pub(super) server: Arc<ServerConfig>,
}

impl Keys {
    pub(super) fn derive(key: &ClusterKey) -> Self {
        Self::try_derive(key).expect("any 32 bytes make a key pair and a certificate")
    }

    fn try_derive(key: &ClusterKey) -> Result<Self, Box<dyn std::error::Error>> {
        let derive =
            |purpose: &[u8]| hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key.0), purpose);
        let private = PrivatePkcs8KeyDer::from([PKCS8_PREFIX, derive(b"calls").as_ref()].concat());
        let pair = KeyPair::try_from(&private)?;
        let certificate = CertificateParams::new([SERVER_NAME.to_owned()])?.self_signed(&pair)?;

        let mut roots = RootCertStore::empty();
        roots.add(certificate.der().clone())?;
        let verifier =
            WebPkiClientVerifier::builder_with_provider(roots.into(), crypto()).build()?;
        let mut server = ServerConfig::builder_with_provider(crypto())
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(verifier)
            .with_single_cert(vec![certificate.der().clone()], private.into())?;
        server.alpn_protocols = vec![b"h2".into()];

        let client = ClientTlsConfig::new()
            .domain_name(SERVER_NAME)
            .ca_certificate(Certificate::from_pem(certificate.pem()))
            .identity(Identity::from_pem(certificate.pem(), pair.serialize_pem()));
        Ok(Self {
            gossip: derive(b"gossip").as_ref().try_into()?,
            client: Credentials { pinned: Some(Box::new(client)), ..Credentials::default() },
            server: Arc::new(server),
        })
    }
}

impl std::fmt::Debug for Keys {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Keys")
    }
}
