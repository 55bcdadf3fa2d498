//! One module for each subcommand.

pub(crate) mod check_config;
pub(crate) mod ctl;
pub(crate) mod demo;
pub(crate) mod doctor;
#[cfg(feature = "tools")]
pub(crate) mod inspect;
#[cfg(feature = "tools")]
pub(crate) mod key;
#[cfg(feature = "mash")]
pub(crate) mod manufacture;
#[cfg(feature = "secure")]
pub(crate) mod pki;
#[cfg(feature = "provision")]
pub(crate) mod provision;
#[cfg(feature = "tools")]
mod recordings;
#[cfg(feature = "tools")]
pub(crate) mod replay;
pub(crate) mod run;
#[cfg(feature = "tools")]
pub(crate) mod sim;
#[cfg(feature = "tools")]
pub(crate) mod test;
