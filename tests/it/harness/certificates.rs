//! Certificates made for one test.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use super::monitor::Monitor;

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    /// Writes its own certificate as `NAME.pem` in the monitor's folder.
    pub fn new(monitor: &Monitor, name: &str) -> Self {
        let mut params = named(name);
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        monitor.write(&format!("{name}.pem"), issuer.pem());
        Self(issuer)
    }

    /// Writes `NAME.pem` and `NAME.key`, good for that common name and for loopback.
    pub fn issue(&self, monitor: &Monitor, name: &str) {
        let key = KeyPair::generate().unwrap();
        monitor.write(&format!("{name}.pem"), named(name).signed_by(&key, &self.0).unwrap().pem());
        monitor.write(&format!("{name}.key"), key.serialize_pem());
    }
}

fn named(name: &str) -> CertificateParams {
    let mut params = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    params.distinguished_name.push(DnType::CommonName, name);
    params
}
