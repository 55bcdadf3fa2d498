//! Keys and their derivation. None prints; all are wiped on drop and compared in constant time.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::fmt;
use core::ops::Deref;
use core::str::FromStr;

use rand_core::CryptoRng;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::ids::parse_hex;
use crate::wire::{Fault, Reader, Wire, Writer};
use crate::{Nid, ParseHexError, SecurityLevel};

const NMK_SALT: [u8; 8] = [0x08, 0x85, 0x6D, 0xAF, 0x7C, 0xF5, 0x81, 0x86];
const DAK_SALT: [u8; 8] = [0x08, 0x85, 0x6D, 0xAF, 0x7C, 0xF5, 0x81, 0x85];
const PASSWORD_PASSES: usize = 1000;
const NID_PASSES: usize = 5;

macro_rules! secret {
    ($name:ident) => {
        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(concat!(stringify!($name), "(hidden)"))
            }
        }

        impl PartialEq for $name {
            fn eq(&self, other: &Self) -> bool {
                self.0[..].ct_eq(&other.0[..]).into()
            }
        }

        impl Eq for $name {}
    };
}

macro_rules! aes_keys {
    ($($(#[$meta:meta])* $name:ident,)*) => {$(
        $(#[$meta])*
        ///
        /// It parses from 32 hex digits, which colons, dashes or spaces may separate.
        #[derive(Clone)]
        pub struct $name(Zeroizing<[u8; 16]>);

        impl $name {
            /// The key with these bytes.
            pub fn new(bytes: [u8; 16]) -> Self {
                Self(Zeroizing::new(bytes))
            }

            /// A key of 128 random bits.
            pub fn random(rng: &mut (impl CryptoRng + ?Sized)) -> Self {
                let mut key = Self::new([0; 16]);
                rng.fill_bytes(&mut *key.0);
                key
            }

            /// The secret itself. Keep it out of logs.
            pub fn expose(&self) -> &[u8; 16] {
                &self.0
            }
        }

        impl FromStr for $name {
            type Err = ParseHexError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                let mut key = Self::new([0; 16]);
                parse_hex(text, &mut *key.0).map(|()| key)
            }
        }

        impl Wire for $name {
            fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
                r.get().map(Self::new)
            }

            fn write(&self, w: &mut Writer) {
                w.bytes(self.expose());
            }
        }

        secret!($name);
    )*};
}

aes_keys! {
    /// An AES-128 key of any kind. [`Nmk`], [`Dak`] and [`Tek`] convert to and from it.
    Key,
    /// A network membership key: whoever holds it can join the network.
    Nmk,
    /// A device access key: whoever holds it can give that device a network key.
    Dak,
    /// A temporary encryption key, which serves one run of a protocol.
    Tek,
}

macro_rules! key_conversions {
    ($($name:ident),*) => {$(
        impl From<$name> for Key {
            fn from(key: $name) -> Self {
                Self(key.0)
            }
        }

        impl From<Key> for $name {
            fn from(key: Key) -> Self {
                Self(key.0)
            }
        }
    )*};
}
key_conversions!(Nmk, Dak, Tek);

impl Nmk {
    /// Derives the key from a network password.
    pub fn from_password(password: &str) -> Self {
        Self(leading(&stretch(&[password.as_bytes(), &NMK_SALT], PASSWORD_PASSES)))
    }

    /// The identifier of the network that this key makes at a security level.
    pub fn nid(&self, level: SecurityLevel) -> Nid {
        let mut nid = *leading::<7>(&stretch(&[self.expose()], NID_PASSES));
        nid[6] >>= 4;
        if level == SecurityLevel::Secure {
            nid[6] |= 0x10;
        }
        Nid(nid)
    }
}

impl Dak {
    /// Derives the key from a device password.
    pub fn from_password(password: &str) -> Self {
        Self(leading(&stretch(&[password.as_bytes(), &DAK_SALT], PASSWORD_PASSES)))
    }
}

impl Tek {
    /// Derives the key of a unicast key exchange (UKE) from the hash keys in CM_GET_KEY.REQ and .CNF.
    pub fn from_hash_keys(request: &HashKey, confirmation: &HashKey) -> Self {
        Self(leading(&stretch(&[request.expose(), confirmation.expose()], 1)))
    }
}

/// PBKDF1 with SHA-256.
fn stretch(parts: &[&[u8]], passes: usize) -> Zeroizing<[u8; 32]> {
    let first = parts.iter().fold(Sha256::new(), |hash, part| hash.chain_update(part));
    let mut digest = Zeroizing::new(<[u8; 32]>::from(first.finalize()));
    for _ in 1..passes {
        *digest = Sha256::digest(&digest[..]).into();
    }
    digest
}

fn leading<const N: usize>(digest: &[u8; 32]) -> Zeroizing<[u8; N]> {
    Zeroizing::new(core::array::from_fn(|index| digest[index]))
}

/// One side's share of a [`Tek`].
#[derive(Clone)]
pub struct HashKey(Box<Zeroizing<[u8; 384]>>);

impl HashKey {
    /// The hash key with these bytes.
    pub fn new(bytes: [u8; 384]) -> Self {
        Self(Box::new(Zeroizing::new(bytes)))
    }

    /// A random hash key.
    pub fn random(rng: &mut (impl CryptoRng + ?Sized)) -> Self {
        let mut key = Self::new([0; 384]);
        rng.fill_bytes(&mut key.0[..]);
        key
    }

    /// The secret itself. Keep it out of logs.
    pub fn expose(&self) -> &[u8; 384] {
        &self.0
    }
}

impl Wire for HashKey {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        r.get().map(Self::new)
    }

    fn write(&self, w: &mut Writer) {
        w.bytes(self.expose());
    }
}

secret!(HashKey);

/// Bytes that may hold a key, and so are treated as one. They dereference to a slice.
#[derive(Clone, Default)]
pub struct SecretBytes(Zeroizing<Vec<u8>>);

impl Deref for SecretBytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl From<Vec<u8>> for SecretBytes {
    fn from(bytes: Vec<u8>) -> Self {
        Self(Zeroizing::new(bytes))
    }
}

impl From<&[u8]> for SecretBytes {
    fn from(bytes: &[u8]) -> Self {
        bytes.to_vec().into()
    }
}

secret!(SecretBytes);
