//! Public keys of the three kinds, and signature checks with them.

use alloc::vec::Vec;
use core::ops::RangeInclusive;

use der::{Any, Decode, asn1::UintRef, referenced::OwnedToRef};
use dsa::BoxedUint;
use p256::ecdsa::signature::hazmat::PrehashVerifier;
use rsa::traits::PublicKeyParts;
use sha2::{Digest, Sha256};
use x509_cert::spki::{AlgorithmIdentifierOwned, SubjectPublicKeyInfoOwned};

use super::{Error, KeyHolder, KeyKind, oid};

/// Shorter keys are weak; longer ones would let a peer choose how long we compute.
const MODULUS_BITS: RangeInclusive<u32> = 2048..=4096;

#[derive(Clone, PartialEq)]
pub(super) enum PublicKey {
    P256(p256::PublicKey),
    Rsa(rsa::PublicKey),
    Dsa(dsa::VerifyingKey),
}

impl PublicKey {
    pub(super) fn new(info: &SubjectPublicKeyInfoOwned) -> Result<Self, Error> {
        let key = match kind_of(info) {
            Some(KeyKind::P256) => info.owned_to_ref().try_into().ok().map(Self::P256),
            Some(KeyKind::Rsa) => rsa::PublicKey::try_from(info.owned_to_ref())
                .ok()
                .filter(|key| MODULUS_BITS.contains(&key.n().bit_width()))
                .map(Self::Rsa),
            Some(KeyKind::Dsa) => dsa_key(info).map(Self::Dsa),
            None => None,
        };
        key.ok_or(Error::UnsupportedKey)
    }

    pub(super) fn of(holder: &dyn KeyHolder) -> Result<Self, Error> {
        Self::new(
            &SubjectPublicKeyInfoOwned::from_der(&holder.public_key()).map_err(|_| Error::UnsupportedKey)?,
        )
    }

    pub(super) fn kind(&self) -> KeyKind {
        match self {
            Self::P256(_) => KeyKind::P256,
            Self::Rsa(_) => KeyKind::Rsa,
            Self::Dsa(_) => KeyKind::Dsa,
        }
    }

    /// Whether `signature` is this key's, over the SHA-256 hash of `message`.
    pub(super) fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        let hash = Sha256::digest(message);
        match self {
            Self::P256(key) => p256::ecdsa::Signature::from_der(signature).is_ok_and(|signature| {
                p256::ecdsa::VerifyingKey::from(key).verify_prehash(&hash, &signature).is_ok()
            }),
            Self::Rsa(key) => key.pkcs1v15_verify_prehash::<Sha256>(&hash, signature).is_ok(),
            Self::Dsa(key) => dsa::Signature::from_der(signature)
                .is_ok_and(|signature| key.verify_prehash(&hash, &signature).is_ok()),
        }
    }
}

/// The kind that a key claims to be, found without any arithmetic.
pub(super) fn kind_of(info: &SubjectPublicKeyInfoOwned) -> Option<KeyKind> {
    match info.algorithm.oid {
        oid::EC_KEY => Some(KeyKind::P256),
        oid::RSA_KEY => Some(KeyKind::Rsa),
        oid::DSA_KEY => Some(KeyKind::Dsa),
        _ => None,
    }
}

pub(super) fn signature_algorithm(kind: KeyKind) -> AlgorithmIdentifierOwned {
    match kind {
        KeyKind::P256 => oid::algorithm(oid::ECDSA_SHA256),
        KeyKind::Rsa => AlgorithmIdentifierOwned { oid: oid::RSA_SHA256, parameters: Some(Any::null()) },
        KeyKind::Dsa => oid::algorithm(oid::DSA_SHA256),
    }
}

/// The `dsa` crate's own reader takes 1024-bit groups, and assumes that `g` and `y` are as long as `p`.
fn dsa_key(info: &SubjectPublicKeyInfoOwned) -> Option<dsa::VerifyingKey> {
    let [p, q, g] =
        info.algorithm.parameters.as_ref()?.decode_as::<Vec<UintRef<'_>>>().ok()?.try_into().ok()?;
    let y = UintRef::from_der(info.subject_public_key.as_bytes()?).ok()?;
    let p = BoxedUint::from_be_slice_vartime(p.as_bytes());
    let q = BoxedUint::from_be_slice_vartime(q.as_bytes());
    if !MODULUS_BITS.contains(&p.bit_width()) || !matches!(q.bit_width(), 224 | 256) {
        return None;
    }
    let residue = |number: UintRef<'_>| {
        BoxedUint::from_be_slice(number.as_bytes(), p.bits_precision()).ok().filter(|number| *number < p)
    };
    let (g, y) = (residue(g)?, residue(y)?);
    dsa::VerifyingKey::from_components(dsa::Components::from_components(p, q, g).ok()?, y).ok()
}
