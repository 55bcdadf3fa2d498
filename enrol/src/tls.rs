//! What enrolment asks of a server beyond a valid certificate.

use mtls::Credentials;
use rustls::pki_types::CertificateDer;

use crate::identity::Facts;
use crate::{Address, Failure, Root, ServiceStream};

/// Who a server must be, beyond chaining to the root under its own name.
#[derive(Clone, Copy)]
pub enum Peer<'a> {
    /// Certified by the root or its sub-CA. Operators' CAs lie deeper, so none can pose as the central party.
    Central,
    /// The holder of this SubjectPublicKeyInfo.
    Registration(&'a [u8]),
    /// Any server of the hierarchy.
    Service,
}

/// Connects and shakes hands. The server's verdict on `credentials` only shows at the first read.
pub async fn connect(
    address: &Address,
    peer: Peer<'_>,
    root: &Root,
    credentials: &Credentials,
) -> Result<ServiceStream, Failure> {
    let stream = mtls::connect(&address.0, &root.0, credentials).await?;
    check(peer, stream.get_ref().1.peer_certificates().unwrap_or_default(), address, root)?;
    Ok(stream)
}

fn check(
    peer: Peer<'_>,
    chain: &[CertificateDer<'_>],
    address: &Address,
    root: &Root,
) -> Result<(), Failure> {
    let (leaf, issuers) =
        chain.split_first().ok_or_else(|| Failure::new("server_untrusted", "no certificate"))?;
    let chains_through = |issuer: &[CertificateDer<'_>]| root.0.vouch_for(&address.0, leaf, issuer);
    match peer {
        Peer::Central if issuers.len() > 1 && !issuers.chunks(1).any(chains_through) => Err(Failure::new(
            "server_untrusted",
            "the server's certificate is an operator's, not the central party's",
        )),
        // The operator may have changed its key, and only the central party can say so.
        Peer::Registration(key) if Facts::of(leaf).is_none_or(|facts| facts.public_key != key) => Err(
            Failure::refusal("server_key_changed", "the server's key is not the one the central party gave"),
        ),
        _ => Ok(()),
    }
}
