//! Judges a peer's certificates: chain, dates, key usage and role.

use alloc::{vec, vec::Vec};

use sha2::{Digest, Sha256};

use super::public_key::PublicKey;
use super::{Certificate, Role, Suite, signed};
use crate::Reason;

/// Fills one of the 17-byte ID fields of a SLAC message.
pub(super) type Id = [u8; 17];

/// What is known of the date, in seconds since 1970.
#[derive(Clone, Copy)]
pub(super) enum Date {
    Is(u64),
    /// The clock is not set, but this moment has passed.
    IsAfter(u64),
}

/// A trusted root, with its key ready for use.
#[derive(Clone)]
pub(super) struct Root {
    pub(super) certificate: Certificate,
    pub(super) key: PublicKey,
}

/// A station whose certificates passed. That it holds the private keys is yet to be seen.
pub(super) struct Peer {
    pub(super) suite: Suite,
    pub(super) signer: Certificate,
    pub(super) signing_key: PublicKey,
    /// The certificate and key to encrypt to. Only cars have one.
    pub(super) recipient: Option<(Certificate, PublicKey)>,
    pub(super) fingerprint: Id,
}

/// Names a station by the certificates with which it signs and decrypts.
pub(super) fn fingerprint(signer: &Certificate, recipient: Option<&Certificate>) -> Id {
    let mut hash = Sha256::new_with_prefix(signer.to_der());
    if let Some(recipient) = recipient {
        hash.update(recipient.to_der());
    }
    let hash = hash.finalize();
    core::array::from_fn(|i| hash[i])
}

/// Checks a certificate package from a station that claims `role`.
pub(super) fn judge(
    package: &[u8],
    role: Role,
    suite: Suite,
    roots: &[Root],
    date: Date,
) -> Result<Peer, Reason> {
    let certificates = signed::unpack_certificates(package).ok_or(Reason::CertificateUntrusted)?;
    let (authorities, leaves): (Vec<_>, Vec<_>) = certificates.iter().partition(|it| it.claims_authority());
    let mut leaves = leaves.into_iter().filter(|leaf| leaf.has_role(role));
    let signer = leaves.clone().find(|leaf| leaf.signs_with(suite.signing_key()));
    let signer = signer.ok_or(Reason::CertificateUnfit)?;
    let recipient = match role {
        Role::Charger => None,
        Role::Car if signer.decrypts_with(suite.decrypting_key()) => Some(signer),
        Role::Car => Some(
            leaves
                .find(|leaf| leaf.decrypts_with(suite.decrypting_key()) && leaf.same_holder(signer))
                .ok_or(Reason::CertificateUnfit)?,
        ),
    };

    let check = |leaf| check_chain(leaf, role, &authorities, roots, date);
    let signing_key = check(signer)?;
    let fingerprint = fingerprint(signer, recipient);
    let recipient = match recipient {
        Some(leaf) if leaf == signer => Some((leaf.clone(), signing_key.clone())),
        Some(leaf) => Some((leaf.clone(), check(leaf)?)),
        None => None,
    };
    Ok(Peer { suite, signer: signer.clone(), signing_key, recipient, fingerprint })
}

/// Follows issuer names from `leaf` up to a root, and returns the leaf's key if that path holds.
fn check_chain(
    leaf: &Certificate,
    role: Role,
    authorities: &[&Certificate],
    roots: &[Root],
    date: Date,
) -> Result<PublicKey, Reason> {
    let mut path = vec![leaf];
    let mut top = leaf;
    while !roots.iter().any(|root| top.names_issuer(&root.certificate)) {
        let issuer = authorities.iter().find(|it| top.names_issuer(it) && !path.contains(it));
        top = issuer.ok_or(Reason::CertificateUntrusted)?;
        path.push(top);
    }
    // A renewed root may share its name with the one that it replaces.
    let mut refusal = Reason::CertificateUntrusted;
    for root in roots.iter().filter(|root| top.names_issuer(&root.certificate)) {
        match check_path(&path, root, role, date) {
            Ok(key) => return Ok(key),
            Err(Reason::CertificateUntrusted) => {}
            Err(reason) => refusal = reason,
        }
    }
    Err(refusal)
}

/// Works from the root down, so that no key is computed with before an authority has vouched for it.
fn check_path(path: &[&Certificate], root: &Root, role: Role, date: Date) -> Result<PublicKey, Reason> {
    let mut issuer = &root.certificate;
    let mut key = root.key.clone();
    for (authorities_below, &certificate) in path.iter().enumerate().rev() {
        if !issuer.may_issue(authorities_below) || !certificate.is_signed_by(&key) {
            return Err(Reason::CertificateUntrusted);
        }
        let issuer_serves_other_role = issuer.names(role.other()) && !issuer.names(role);
        if issuer_serves_other_role || certificate.has_unknown_critical_extension() {
            return Err(Reason::CertificateUnfit);
        }
        key = certificate.public_key().map_err(|_| Reason::CertificateUnfit)?;
        issuer = certificate;
    }
    let current = |certificate: &Certificate| match date {
        Date::Is(now) => certificate.validity().contains(&now),
        Date::IsAfter(past) => *certificate.validity().end() >= past,
    };
    if current(&root.certificate) && path.iter().copied().all(current) {
        Ok(key)
    } else {
        Err(Reason::CertificateExpired)
    }
}
