//! Certificates and keys, from files.

use std::path::{Path, PathBuf};

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use zeroize::Zeroizing;

const MAX_PEM_BYTES: usize = 64 * 1024;

/// A certificate or a key cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
#[non_exhaustive]
pub struct FileError {
    /// The file.
    pub path: PathBuf,
    /// What is wrong with it.
    pub problem: String,
}

impl FileError {
    pub(crate) fn new(path: &Path, problem: impl ToString) -> Self {
        Self { path: path.to_owned(), problem: problem.to_string() }
    }
}

/// Reads the certificates of a PEM file, of which there is at least one.
pub fn load_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, FileError> {
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(read(path)?.as_bytes()).collect();
    let is_whole = |der: &CertificateDer<'_>| x509_parser::parse_x509_certificate(der).is_ok();
    chain
        .ok()
        .filter(|chain| !chain.is_empty() && chain.iter().all(is_whole))
        .ok_or_else(|| FileError::new(path, "expected whole PEM certificates (BEGIN CERTIFICATE)"))
}

/// Reads the private key of a PEM file.
pub fn load_key(path: &Path) -> Result<PrivateKeyDer<'static>, FileError> {
    PrivateKeyDer::from_pem_slice(read(path)?.as_bytes()).map_err(|_| {
        FileError::new(path, "expected a PEM private key without a passphrase (BEGIN PRIVATE KEY)")
    })
}

fn read(path: &Path) -> Result<Zeroizing<String>, FileError> {
    textfile::read(path, MAX_PEM_BYTES).map(Zeroizing::new).map_err(|error| FileError::new(path, error))
}
