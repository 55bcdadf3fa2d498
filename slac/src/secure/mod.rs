//! Secure SLAC: signed sounds and reports, certificates, and a network key that travels encrypted.
//!
//! Give a charger or a car a [`Config`], and drive it as before. Green PHY leaves much of the wire format
//! open. Our choices are all in this module and in `docs/secure-slac.md`, and we claim no interoperation
//! with other makers.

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
pub use signed::signed_content;
pub use station::certificate_refusal;
pub use suite::{KeyKind, Suite};
pub use test_pki::{Flaw, TestPki};
pub use zeroize::Zeroizing;
