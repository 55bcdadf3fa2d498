//! Certificate checks for rustls. The web's rules do not fit: members have no host names, and the time is ours.

use std::sync::{Arc, OnceLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, OtherError, SignatureScheme};

use super::{Error, PROVIDER};
use crate::pki::{self, Certificate, Date, DeviceId};

const LONG_CHAIN: pki::Error = pki::Error::Malformed("chain of at most two certificates");

/// Checks the peer of one handshake, and keeps the verdict.
#[derive(Debug)]
pub(super) struct PeerCheck {
    rule: Rule,
    verdict: OnceLock<Result<(usize, Certificate), pki::Error>>,
}

#[derive(Debug)]
enum Rule {
    /// For commissioning, where the setup code does the authenticating.
    Anyone,
    Member {
        cas: Vec<Certificate>,
        id: Option<DeviceId>,
        now: Date,
    },
}

impl PeerCheck {
    pub(super) fn anyone() -> Arc<Self> {
        Arc::new(Self { rule: Rule::Anyone, verdict: OnceLock::new() })
    }

    /// Admits a member of one of the zones, and with an `id` only that member.
    pub(super) fn member(cas: Vec<Certificate>, id: Option<DeviceId>, now: impl Into<Date>) -> Arc<Self> {
        Arc::new(Self { rule: Rule::Member { cas, id, now: now.into() }, verdict: OnceLock::new() })
    }

    /// Joins the handshake's result with the verdict: the index of the CA that signed, and the certificate.
    pub(super) fn conclude<S>(
        &self,
        handshake: std::io::Result<S>,
    ) -> Result<(S, usize, Certificate), Error> {
        let verdict = self.verdict.get().cloned().transpose()?;
        let stream = handshake?;
        let (zone, peer) = verdict.ok_or(rustls::Error::NoCertificatesPresented)?;
        Ok((stream, zone, peer))
    }

    fn check(
        &self,
        leaf: &[u8],
        others: &[CertificateDer<'_>],
        is_client: bool,
    ) -> Result<(), rustls::Error> {
        let Rule::Member { cas, id, now } = &self.rule else { return Ok(()) };
        let Err(error) = self.verdict.get_or_init(|| judge(leaf, others.len(), is_client, cas, *id, *now))
        else {
            return Ok(());
        };
        // Each of these becomes its own alert, so that the peer learns the reason too.
        Err(rustls::Error::InvalidCertificate(match error {
            pki::Error::Expired => CertificateError::Expired,
            pki::Error::NotYetValid => CertificateError::NotValidYet,
            pki::Error::OtherZone => CertificateError::UnknownIssuer,
            pki::Error::OtherSubject => CertificateError::NotValidForName,
            &LONG_CHAIN => CertificateError::Other(OtherError(Arc::new(LONG_CHAIN))),
            _ => CertificateError::BadEncoding,
        }))
    }
}

fn judge(
    leaf: &[u8],
    others: usize,
    is_client: bool,
    cas: &[Certificate],
    id: Option<DeviceId>,
    now: Date,
) -> Result<(usize, Certificate), pki::Error> {
    if others > 1 {
        return Err(LONG_CHAIN);
    }
    let peer = Certificate::from_der(leaf)?;
    let mut verdicts = cas.iter().map(|ca| peer.verify(ca, now.for_judging(&peer, ca))).enumerate();
    let (zone, verdict) =
        verdicts.find(|(_, verdict)| *verdict != Err(pki::Error::OtherZone)).ok_or(pki::Error::OtherZone)?;
    verdict?;
    if !peer.may_act_as(is_client) {
        return Err(pki::Error::Usage);
    }
    if id.is_some() && peer.device_id() != id {
        return Err(pki::Error::OtherSubject);
    }
    Ok((zone, peer))
}

/// The part that rustls's two verifier traits have in common.
macro_rules! handshake_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            Err(rustls::PeerIncompatible::Tls12NotOffered.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            let algorithms = &PROVIDER.signature_verification_algorithms;
            rustls::crypto::verify_tls13_signature(message, certificate, signature, algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ECDSA_NISTP256_SHA256]
        }
    };
}

impl ServerCertVerifier for PeerCheck {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        self.check(leaf, others, false).map(|()| ServerCertVerified::assertion())
    }

    handshake_signatures!();
}

impl ClientCertVerifier for PeerCheck {
    /// No hints: they would tell a stranger the names of our zones.
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        self.check(leaf, others, true).map(|()| ClientCertVerified::assertion())
    }

    handshake_signatures!();
}
