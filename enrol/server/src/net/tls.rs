//! The servers' side of TLS 1.3.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use enrol::internal::{Credentials, load_certificates, provider, unix_time};
use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::NoServerSessionStorage;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, ServerConfig, SignatureScheme,
};
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;

use crate::service::revocations::Licences;
use crate::values::DAY;
use crate::{files, output, pki};

const EXPIRY_WARNING: i64 = 90 * DAY;

/// The kinds of key that a licence can have.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum KeyKind {
    P256,
    P384,
    Ed25519,
}

impl KeyKind {
    pub(crate) const ALL: [Self; 3] = [Self::P256, Self::P384, Self::Ed25519];

    fn scheme(self) -> SignatureScheme {
        match self {
            Self::P256 => SignatureScheme::ECDSA_NISTP256_SHA256,
            Self::P384 => SignatureScheme::ECDSA_NISTP384_SHA384,
            Self::Ed25519 => SignatureScheme::ED25519,
        }
    }
}

pub(crate) type Judge = watch::Receiver<Arc<Licences>>;

/// Makes a client prove that it holds the key of the certificate that it shows.
#[derive(Debug)]
pub(crate) struct Clients {
    algorithms: WebPkiSupportedAlgorithms,
    schemes: Vec<SignatureScheme>,
    judge: Option<Judge>,
}

impl Clients {
    /// Leaves it to each route to judge the certificate, so that a refusal can give its reason.
    pub(crate) fn judged_later() -> Self {
        let algorithms = provider().signature_verification_algorithms;
        Self { algorithms, schemes: algorithms.supported_schemes(), judge: None }
    }

    /// Requires a key of one of these kinds, in a certificate that the present `judge` accepts.
    pub(crate) fn judged_by(judge: Judge, kinds: &[KeyKind]) -> Self {
        Self {
            judge: Some(judge),
            schemes: kinds.iter().map(|kind| kind.scheme()).collect(),
            ..Self::judged_later()
        }
    }
}

pub(crate) fn credentials(dir: &Path) -> Result<Credentials> {
    Ok(Credentials::load(&dir.join(files::SERVER_CERTIFICATE), &dir.join(files::SERVER_KEY))?)
}

pub(crate) fn acceptor(dir: &Path, clients: Clients) -> Result<TlsAcceptor> {
    let path = dir.join(files::SERVER_CERTIFICATE);
    let ends = pki::facts(&load_certificates(&path)?[0])?.not_after;
    if ends - unix_time() < EXPIRY_WARNING {
        log::warn!("{} holds only until {}: renew it", path.display(), output::moment(ends));
    }
    let mut config = ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_client_cert_verifier(Arc::new(clients))
        .with_cert_resolver(credentials(dir)?.resolver());
    // A resumed session would skip the check for revocation.
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
    Ok(Arc::new(config).into())
}

impl ClientCertVerifier for Clients {
    fn client_auth_mandatory(&self) -> bool {
        self.judge.is_some()
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        let licences = self.judge.as_ref().map(|judge| judge.borrow().clone());
        licences
            .map_or(Ok(()), |licences| licences.judge(leaf, now))
            .map(|()| ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Err(rustls::PeerIncompatible::Tls12NotOfferedOrEnabled.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if !self.schemes.contains(&signature.scheme) {
            return Err(CertificateError::ApplicationVerificationFailure.into());
        }
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.schemes.clone()
    }
}
