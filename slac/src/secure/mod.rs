//! Secure SLAC: signed sounds and reports, certificates, and a network key that travels encrypted.
//!
//! Give a charger or a car a [`Config`], and drive it as before. Green PHY leaves much of the wire format
//! open. Our choices are all in this module and in `docs/secure-slac.md`, and we claim no interoperation
//! with other makers.
//!
//! ```
//! use std::sync::Arc;
//!
//! use slac::secure::{Certificate, Config, Credential, Policy, Role, SoftwareKey};
//! # use slac::rand_core::SeedableRng;
//! # let mut pki = slac::secure::TestPki::new(1);
//! # let (own, key) = pki.issue(Role::Charger, "Bay 1", slac::secure::KeyKind::P256, 0..=1 << 31)?;
//! # let (root_pem, certificate_pem, key_pem) = (pki.root().to_pem(), own.to_pem(), key.to_pem());
//! # let (address, rng) = (mme::MacAddr(2, 0, 0, 0, 0, 1), rand_chacha::ChaCha20Rng::seed_from_u64(1));
//! # let (seed, unix_time) = ([7; 32], || 1_800_000_000);
//!
//! let roots = Certificate::read_all(root_pem.as_bytes())?;
//! let key = Arc::new(SoftwareKey::read(key_pem.as_bytes())?);
//! let credential = Credential::new(&Certificate::read_all(certificate_pem.as_bytes())?, key)?;
//! let security = Config::new(Role::Charger, &roots, &[credential], unix_time)?.with_policy(Policy::Required);
//!
//! let connector = slac::Connector::new(slac::Config::default(), address, rng, slac::Instant::ZERO)?
//!     .with_security(&security, seed)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod attach;
mod budget;
mod car;
mod certificate;
mod charger;
mod config;
mod envelope;
mod error;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzz;
mod key_holder;
mod oid;
mod peek;
mod pem;
mod profile_gate;
mod public_key;
mod signed;
mod station;
mod suite;
mod test_pki;
#[cfg(test)]
mod tests;
mod trust;

pub use certificate::{Certificate, Role};
pub use config::{Config, Credential, Policy, UnsetClock};
pub use error::Error;
pub use key_holder::{KeyError, KeyHolder, SoftwareKey};
pub use peek::peek;
pub use station::certificate_refusal;
pub use suite::{KeyKind, Suite};
pub use test_pki::{Flaw, TestPki};
pub use zeroize::Zeroizing;
