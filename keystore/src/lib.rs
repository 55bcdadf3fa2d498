//! Sealed, atomic, versioned storage for keys.
//!
//! A [`Store`] is a directory of small named records, each encrypted under a [`StorageKey`]. A write is on
//! the disk when it returns, and a power cut leaves the old record or the new one. Whatever must change
//! together therefore belongs in one record. A record that cannot be opened is reported, and replaced only
//! on request.
//!
//! ```
//! # let dir = tempfile::tempdir()?;
//! # let state_dir = dir.path();
//! let (key, origin) = keystore::StorageKey::find(None, state_dir)?;
//! if origin == keystore::KeyOrigin::StateDirectory {
//!     eprintln!("the storage key lies beside the records that it protects");
//! }
//! let store = keystore::Store::open(state_dir.join("zones"), &key)?;
//! store.write("home", b"a private key")?;
//! assert_eq!(store.read("home")?.unwrap().as_slice(), b"a private key");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Record format, version 1
//!
//! | Bytes | Content |
//! |---|---|
//! | 4 | `EVKS` |
//! | 1 | version |
//! | 8 | key identifier, to tell a wrong key from tampering |
//! | 12 | random nonce |
//! | n + 16 | ChaCha20-Poly1305 of the content; the 13 bytes of header and the record's name are authenticated |
//! | 4 | start of the SHA-256 of all the above, to tell damage from a wrong key |

mod disk;
mod envelope;
mod error;
mod key;
mod medium;
#[cfg(feature = "power-cut")]
mod power_cut;
#[cfg(feature = "simulation")]
mod simulated;
mod store;

pub use error::Error;
pub use key::{CREDENTIAL_NAME, KeyOrigin, StorageKey};
#[cfg(feature = "power-cut")]
pub use power_cut::PowerCut;
#[cfg(feature = "simulation")]
pub use simulated::{DiskCondition, SimulatedDisk};
pub use store::{MAX_RECORD_BYTES, Store};
