use std::fmt;
use std::sync::Arc;

use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair, KeyPair};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use zeroize::Zeroizing;

use super::Error;

/// A P-256 private key. It does not print, and is wiped when its last clone is dropped.
///
/// It serialises as the hex of its PKCS #8 form, so serialise it only into sealed storage.
#[derive(Clone)]
pub struct PrivateKey {
    pkcs8: Arc<Zeroizing<Vec<u8>>>,
    public: PublicKey,
}

/// An uncompressed point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct PublicKey([u8; 65]);

impl PrivateKey {
    /// A fresh random key.
    pub fn generate() -> Self {
        let document = EcdsaKeyPair::generate_pkcs8(&ECDSA_P256_SHA256_ASN1_SIGNING, &SystemRandom::new());
        Self::from_pkcs8(document.expect("the system has randomness").as_ref()).expect("a new key is valid")
    }

    /// Reads a key in PKCS #8 DER.
    pub(crate) fn from_pkcs8(der: &[u8]) -> Result<Self, Error> {
        let pair = key_pair(der).map_err(|_| Error::Malformed("P-256 private key"))?;
        let public = PublicKey(pair.public_key().as_ref().try_into().map_err(|_| Error::KeyType)?);
        Ok(Self { pkcs8: Arc::new(Zeroizing::new(der.to_vec())), public })
    }

    /// The secret itself, in PKCS #8 DER.
    pub fn pkcs8(&self) -> &[u8] {
        &self.pkcs8
    }

    pub(crate) fn device_id(&self) -> super::DeviceId {
        super::DeviceId::of(&self.public().info())
    }

    pub(super) fn public(&self) -> &PublicKey {
        &self.public
    }
}

fn key_pair(pkcs8: &[u8]) -> Result<EcdsaKeyPair, ring::error::KeyRejected> {
    EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_ASN1_SIGNING, pkcs8, &SystemRandom::new())
}

impl fmt::Debug for PrivateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("PrivateKey(..)")
    }
}

impl Serialize for PrivateKey {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&Zeroizing::new(hex::encode(self.pkcs8())))
    }
}

impl<'de> Deserialize<'de> for PrivateKey {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = Zeroizing::new(String::deserialize(deserializer)?);
        let der = Zeroizing::new(hex::decode(text.as_str()).unwrap_or_default());
        Self::from_pkcs8(&der).map_err(serde::de::Error::custom)
    }
}

/// Lets rcgen sign without making a copy of the key that nobody wipes.
pub(super) struct Signer<'a>(pub(super) &'a PrivateKey);

impl rcgen::PublicKeyData for Signer<'_> {
    fn der_bytes(&self) -> &[u8] {
        self.0.public.der_bytes()
    }

    fn algorithm(&self) -> &'static rcgen::SignatureAlgorithm {
        self.0.public.algorithm()
    }
}

impl rcgen::SigningKey for Signer<'_> {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rcgen::Error> {
        let pair = key_pair(self.0.pkcs8()).map_err(|_| rcgen::Error::RingUnspecified)?;
        let signature =
            pair.sign(&SystemRandom::new(), message).map_err(|_| rcgen::Error::RingUnspecified)?;
        Ok(signature.as_ref().to_vec())
    }
}

impl PublicKey {
    /// A P-256 SubjectPublicKeyInfo in DER is these bytes and then the point.
    const INFO_PREFIX: &[u8] =
        b"\x30\x59\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\x03\x42\x00";

    pub(super) fn from_info(der: &[u8]) -> Result<Self, Error> {
        der.strip_prefix(Self::INFO_PREFIX)
            .and_then(|point| point.try_into().ok())
            .map(Self)
            .ok_or(Error::KeyType)
    }

    pub(super) fn info(&self) -> Vec<u8> {
        [Self::INFO_PREFIX, &self.0].concat()
    }

    /// Whether `signature` is this key's ECDSA-with-SHA256 signature of `message`.
    pub(super) fn signed(&self, message: &[u8], signature: &[u8]) -> bool {
        let key = ring::signature::UnparsedPublicKey::new(&ring::signature::ECDSA_P256_SHA256_ASN1, &self.0);
        key.verify(message, signature).is_ok()
    }
}

impl rcgen::PublicKeyData for PublicKey {
    fn der_bytes(&self) -> &[u8] {
        &self.0
    }

    fn algorithm(&self) -> &'static rcgen::SignatureAlgorithm {
        &rcgen::PKCS_ECDSA_P256_SHA256
    }
}
