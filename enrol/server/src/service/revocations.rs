//! Following the CRL file.

use std::collections::HashSet;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use enrol::internal::{Facts, load_certificates, provider, unix_time};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use rustls::{CertificateError, RootCertStore};
use x509_parser::num_bigint::BigUint;

use crate::files;

/// Which licences hold, by one CRL.
#[derive(Debug)]
pub(crate) struct Licences {
    /// Knows nothing of revocation: given the CRL, it would check the whole list's signature in each handshake.
    verifier: Arc<dyn ClientCertVerifier>,
    revoked: HashSet<Vec<u8>>,
}

impl Licences {
    pub(crate) fn is_revoked(&self, serial: &[u8]) -> bool {
        self.revoked.contains(serial)
    }

    pub(crate) fn judge(&self, leaf: &CertificateDer<'_>, now: UnixTime) -> Result<(), rustls::Error> {
        // Without intermediates, only the CA whose CRL this is can have issued it.
        self.verifier.verify_client_cert(leaf, &[], now)?;
        match Facts::of(leaf) {
            Some(facts) if !self.is_revoked(&facts.serial) => Ok(()),
            _ => Err(CertificateError::Revoked.into()),
        }
    }
}

pub(super) struct Revocations {
    path: PathBuf,
    ca: CertificateDer<'static>,
    /// Tells whether the file has changed since it was last accepted.
    stamp: Option<(u64, u64, i64, i64)>,
    number: BigUint,
    next_update: Option<i64>,
}

impl Revocations {
    pub(super) fn new(dir: &Path) -> Result<Self> {
        let ca = load_certificates(&dir.join(files::LICENCE_CA))?.swap_remove(0);
        Ok(Self {
            path: dir.join(files::CRL),
            ca,
            stamp: None,
            number: BigUint::default(),
            next_update: None,
        })
    }

    /// The licences that hold, if the file is new. A list that is late stays in force: an outage of the
    /// registration server must not become one of the service.
    pub(super) fn refresh(&mut self) -> Result<Option<Arc<Licences>>> {
        if self.next_update.take_if(|due| *due < unix_time()).is_some() {
            log::warn!("{} is out of date: newer revocations are not known here", self.path.display());
        }
        self.read().with_context(|| self.path.display().to_string())
    }

    fn read(&mut self) -> Result<Option<Arc<Licences>>> {
        let file = fs::metadata(&self.path)?;
        let stamp = Some((file.ino(), file.size(), file.mtime(), file.mtime_nsec()));
        if stamp == self.stamp {
            return Ok(None);
        }
        let der = CertificateRevocationListDer::from_pem_file(&self.path).context("expected a CRL in PEM")?;
        let (_, crl) = x509_parser::parse_x509_crl(&der).context("unreadable CRL")?;
        let (_, ca) = x509_parser::parse_x509_certificate(&self.ca)?;
        crl.verify_signature(ca.public_key()).context("not signed by the licence CA")?;
        let number = crl.crl_number().cloned().unwrap_or_default();
        ensure!(number >= self.number, "older than the list in force");
        let next_update = crl.next_update().map(|time| time.timestamp());

        let mut roots = RootCertStore::empty();
        roots.add(self.ca.clone())?;
        let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider()).build()?;
        let revoked = crl.iter_revoked_certificates().map(|entry| entry.raw_serial().to_vec()).collect();
        (self.stamp, self.number, self.next_update) = (stamp, number, next_update);
        Ok(Some(Arc::new(Licences { verifier, revoked })))
    }
}
