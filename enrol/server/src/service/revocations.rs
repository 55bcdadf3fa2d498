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
use crate::output::Trouble;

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
    /// Keeps the list in force across a restart.
    copy: PathBuf,
    /// The list in force, while the disk has not taken its copy.
    uncopied: Option<String>,
    copying: Trouble,
    ca: CertificateDer<'static>,
    /// Tells whether the file has changed since it was last accepted.
    stamp: Option<(u64, u64, i64, i64)>,
    number: BigUint,
    next_update: Option<i64>,
}

impl Revocations {
    /// Also returns the licences that hold, by the newer of the file and the list that was in force last time.
    pub(super) fn open(dir: &Path) -> Result<(Self, Arc<Licences>)> {
        let mut revocations = Self {
            path: dir.join(files::CRL),
            copy: dir.join(files::CRL_IN_FORCE),
            uncopied: None,
            copying: Trouble::new("keeping a copy of the CRL"),
            ca: load_certificates(&dir.join(files::LICENCE_CA))?.swap_remove(0),
            stamp: None,
            number: BigUint::default(),
            next_update: None,
        };
        let copy = revocations.copy.clone();
        let earlier = copy.exists().then(|| revocations.accept(&copy)).transpose().unwrap_or_else(|error| {
            log::warn!("{} is ignored: {error:#}", copy.display());
            None
        });
        let licences = match (revocations.refresh(), earlier) {
            (Ok(Some(licences)), _) | (_, Some((licences, _))) => licences,
            (outcome, None) => outcome?.context("no CRL")?,
        };
        Ok((revocations, licences))
    }

    /// The licences that hold, if the file is new. A list that is late stays in force: an outage of the
    /// registration server must not become one of the service.
    pub(super) fn refresh(&mut self) -> Result<Option<Arc<Licences>>> {
        if self.next_update.take_if(|due| *due < unix_time()).is_some() {
            log::warn!("{} is out of date: newer revocations are not known here", self.path.display());
        }
        let licences = self.read().with_context(|| self.path.display().to_string());
        if let Some(pem) = &self.uncopied
            && self.copying.watch(files::write(&self.copy, pem, files::PUBLIC)).is_some()
        {
            self.uncopied = None;
        }
        licences
    }

    fn read(&mut self) -> Result<Option<Arc<Licences>>> {
        let file = fs::metadata(&self.path)?;
        let stamp = Some((file.ino(), file.size(), file.mtime(), file.mtime_nsec()));
        if stamp == self.stamp {
            return Ok(None);
        }
        let (licences, pem) = self.accept(&self.path.clone())?;
        self.stamp = stamp;
        self.uncopied = Some(pem);
        Ok(Some(licences))
    }

    /// Puts the list at `path` in force, and also returns it in PEM.
    fn accept(&mut self, path: &Path) -> Result<(Arc<Licences>, String)> {
        let der = CertificateRevocationListDer::from_pem_file(path).context("expected a CRL in PEM")?;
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
        self.number = number;
        self.next_update = next_update;
        Ok((Arc::new(Licences { verifier, revoked }), pem::encode(&pem::Pem::new("X509 CRL", der.as_ref()))))
    }
}
