//! The private-key operations, and a holder that does them in memory.

use alloc::{boxed::Box, string::String, vec::Vec};
use core::fmt;
use core::sync::atomic::{AtomicU32, Ordering};

use der::{AnyRef, Decode, Encode, Tag, Tagged, asn1::UintRef};
use p256::ecdsa::signature::hazmat::PrehashSigner;
use p256::elliptic_curve::Generate;
use p256::pkcs8::{DecodePrivateKey, EncodePrivateKey, EncodePublicKey, PrivateKeyInfoRef};
use rand_chacha::ChaCha20Rng;
use rand_core::SeedableRng;
use rsa::pkcs1::DecodeRsaPrivateKey;
use sha2::{Digest, Sha256};
use x509_cert::spki::{AlgorithmIdentifierOwned, SubjectPublicKeyInfoOwned};
use zeroize::Zeroizing;

use super::public_key::PublicKey;
use super::{Error, KeyKind, oid, pem};

/// A private-key operation failed. It says no more, so that no caller can pass a cause on to a peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the private-key operation failed")]
pub struct KeyError;

/// Whatever holds one private key: [`SoftwareKey`], or your driver for a secure element.
///
/// Calls are made inside the state machine's `handle_*` methods, so they count against SLAC's deadlines.
/// A charger signs twice in a run and has 100 ms for each. A car signs a message every 20 to 50 ms.
pub trait KeyHolder: Send + Sync {
    /// The public half, as a DER `SubjectPublicKeyInfo`.
    fn public_key(&self) -> Vec<u8>;

    /// Signs a SHA-256 hash. ECDSA and DSA return the DER sequence of r and s; RSA pads as in PKCS #1 v1.5.
    fn sign(&self, hash: &[u8; 32]) -> Result<Vec<u8>, KeyError>;

    /// RSA-OAEP decryption with SHA-256, MGF1-SHA-256 and no label. Only a car's RSA key needs it.
    fn decrypt(&self, _ciphertext: &[u8]) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        Err(KeyError)
    }

    /// ECDH with an uncompressed point that is on the curve. Returns the shared x coordinate.
    /// Only a car's P-256 key needs it.
    fn agree(&self, _point: &[u8]) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        Err(KeyError)
    }
}

/// A private key in memory. It does not print, and is wiped on drop.
pub struct SoftwareKey {
    secret: Secret,
    public: Vec<u8>,
    /// RSA blinding wants numbers that no peer can guess. They come from the key itself and a counter.
    blinding_seed: Zeroizing<[u8; 32]>,
    uses: AtomicU32,
}

enum Secret {
    P256(p256::ecdsa::SigningKey),
    Rsa(Box<rsa::PrivateKey>),
    Dsa(dsa::SigningKey),
}

impl SoftwareKey {
    /// Reads a key file's contents: PEM or DER, in PKCS #8 or in OpenSSL's traditional form.
    pub fn read(file: &[u8]) -> Result<Self, Error> {
        let objects = pem::objects(file, "PRIVATE KEY")?;
        Self::new(Secret::from_der(objects.first().ok_or(Error::NoKey)?)?)
    }

    /// The key as PKCS #8 in PEM.
    pub fn to_pem(&self) -> Zeroizing<String> {
        Zeroizing::new(pem::encode("PRIVATE KEY", self.secret.to_pkcs8().as_bytes()))
    }

    pub(super) fn generate(kind: KeyKind, rng: &mut ChaCha20Rng) -> Self {
        let secret = match kind {
            KeyKind::P256 => Secret::P256(p256::ecdsa::SigningKey::generate_from_rng(rng)),
            KeyKind::Rsa => {
                Secret::Rsa(Box::new(rsa::PrivateKey::new(rng, 2048).expect("2048 bits is a valid size")))
            }
            KeyKind::Dsa => {
                // A group is public and takes long to find, so test keys share one made by `openssl genpkey`.
                let group = pem::objects(include_bytes!("dsa_group.pem"), "DSA PARAMETERS");
                let group = group.ok().and_then(|found| dsa::Components::from_der(found.first()?).ok());
                let group = group.expect("the built-in group is valid");
                let Ok(key) = dsa::SigningKey::try_generate_from_rng_with_components(rng, group);
                Secret::Dsa(key)
            }
        };
        Self::new(secret).expect("generated keys have supported sizes")
    }

    fn new(secret: Secret) -> Result<Self, Error> {
        let public = match &secret {
            Secret::P256(key) => key.verifying_key().to_public_key_der(),
            Secret::Rsa(key) => key.as_public_key().to_public_key_der(),
            Secret::Dsa(key) => key.verifying_key().to_public_key_der(),
        };
        let public = public.map_err(|_| Error::UnsupportedKey)?.into_vec();
        let blinding_seed = Zeroizing::new(Sha256::digest(secret.to_pkcs8().as_bytes()).into());
        let key = Self { secret, public, blinding_seed, uses: AtomicU32::new(0) };
        PublicKey::of(&key).map(|_| key)
    }

    fn blinding(&self, input: &[u8]) -> ChaCha20Rng {
        let uses = self.uses.fetch_add(1, Ordering::Relaxed);
        let seed = Sha256::new_with_prefix(&self.blinding_seed[..]).chain_update(uses.to_le_bytes());
        ChaCha20Rng::from_seed(seed.chain_update(input).finalize().into())
    }
}

impl KeyHolder for SoftwareKey {
    fn public_key(&self) -> Vec<u8> {
        self.public.clone()
    }

    fn sign(&self, hash: &[u8; 32]) -> Result<Vec<u8>, KeyError> {
        match &self.secret {
            Secret::P256(key) => {
                let signature: p256::ecdsa::Signature = key.sign_prehash(hash).map_err(|_| KeyError)?;
                Ok(signature.to_der().as_bytes().to_vec())
            }
            Secret::Rsa(key) => key
                .pkcs1v15_sign_prehash_with_rng::<Sha256, _>(&mut self.blinding(hash), hash)
                .map_err(|_| KeyError),
            Secret::Dsa(key) => key.sign_prehash(hash).map_err(|_| KeyError)?.to_der().map_err(|_| KeyError),
        }
    }

    fn decrypt(&self, ciphertext: &[u8]) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        let Secret::Rsa(key) = &self.secret else { return Err(KeyError) };
        let plaintext = key.oaep_decrypt_with_rng::<Sha256, _>(&mut self.blinding(ciphertext), ciphertext);
        plaintext.map(Zeroizing::new).map_err(|_| KeyError)
    }

    fn agree(&self, point: &[u8]) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        let Secret::P256(key) = &self.secret else { return Err(KeyError) };
        let point = p256::PublicKey::from_sec1_bytes(point).map_err(|_| KeyError)?;
        let shared = p256::ecdh::diffie_hellman(key.as_nonzero_scalar(), point.as_affine());
        Ok(Zeroizing::new(shared.raw_secret_bytes().to_vec()))
    }
}

impl fmt::Debug for SoftwareKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SoftwareKey").finish_non_exhaustive()
    }
}

impl Secret {
    /// Goes by the content, as a DER file has no label.
    fn from_der(der: &[u8]) -> Result<Self, Error> {
        if let Ok(info) = PrivateKeyInfoRef::from_der(der) {
            let secret = match info.algorithm.oid {
                oid::EC_KEY => p256::ecdsa::SigningKey::from_pkcs8_der(der).ok().map(Self::P256),
                oid::RSA_KEY => rsa::PrivateKey::from_pkcs8_der(der).ok().map(Box::new).map(Self::Rsa),
                oid::DSA_KEY => dsa::SigningKey::from_pkcs8_der(der).ok().map(Self::Dsa),
                _ => None,
            };
            return secret.ok_or(Error::UnsupportedKey);
        }
        if let Ok(key) = p256::SecretKey::from_sec1_der(der) {
            return Ok(Self::P256(key.into()));
        }
        if let Ok(key) = rsa::PrivateKey::from_pkcs1_der(der) {
            return Ok(Self::Rsa(Box::new(key)));
        }
        if let Ok(&[_version, p, q, g, y, x]) = Vec::<UintRef<'_>>::from_der(der).as_deref() {
            return traditional_dsa([p, q, g], y, x).map(Self::Dsa).ok_or(Error::UnsupportedKey);
        }
        let fields = Vec::<AnyRef<'_>>::from_der(der).unwrap_or_default();
        Err(match fields.iter().map(Tagged::tag).collect::<Vec<_>>()[..] {
            // `ECPrivateKey` on another curve, and `EncryptedPrivateKeyInfo`.
            [Tag::Integer, Tag::OctetString, ..] => Error::UnsupportedKey,
            [Tag::Sequence, Tag::OctetString] => Error::EncryptedKey,
            _ => Error::NoKey,
        })
    }

    fn to_pkcs8(&self) -> der::SecretDocument {
        let document = match self {
            Self::P256(key) => key.to_pkcs8_der(),
            Self::Rsa(key) => key.to_pkcs8_der(),
            Self::Dsa(key) => key.to_pkcs8_der(),
        };
        document.expect("a valid key can be encoded")
    }
}

fn traditional_dsa(group: [UintRef<'_>; 3], y: UintRef<'_>, x: UintRef<'_>) -> Option<dsa::SigningKey> {
    let info = SubjectPublicKeyInfoOwned {
        algorithm: AlgorithmIdentifierOwned {
            oid: oid::DSA_KEY,
            parameters: Some(der::Any::encode_from(&group.to_vec()).ok()?),
        },
        subject_public_key: der::asn1::BitString::from_bytes(&y.to_der().ok()?).ok()?,
    };
    let PublicKey::Dsa(public) = PublicKey::new(&info).ok()? else { return None };
    let x = dsa::BoxedUint::from_be_slice(x.as_bytes(), public.components().q().bits_precision()).ok()?;
    dsa::SigningKey::from_components(public, x).ok()
}
