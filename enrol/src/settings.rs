use std::num::NonZeroU32;

use serde::{Deserialize, Serialize};

use crate::{Address, Identity, Root};

/// What a device leaves the factory with.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Settings {
    /// The central party's server.
    pub central: Address,
    /// The central party's root certificate, to which every server must chain.
    pub root: Root,
    /// The device's certificate from its manufacturer, and its key.
    pub identity: Identity,
    /// The kind of key for licences. A stored licence of another kind is replaced.
    pub key_algorithm: KeyAlgorithm,
    /// Divides every wait between attempts, for demonstrations and tests. Leave it at 1 in the field.
    pub speed_up: NonZeroU32,
}

impl Settings {
    /// Settings with P-256 licences and the full waits.
    pub fn new(central: Address, root: Root, identity: Identity) -> Self {
        Self { central, root, identity, key_algorithm: KeyAlgorithm::default(), speed_up: NonZeroU32::MIN }
    }
}

/// The kinds of key that a licence can be asked for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum KeyAlgorithm {
    /// ECDSA on P-256 with SHA-256.
    #[default]
    P256,
    /// ECDSA on P-384 with SHA-384.
    P384,
    /// Ed25519.
    Ed25519,
}
