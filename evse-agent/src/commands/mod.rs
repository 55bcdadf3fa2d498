//! One module for each subcommand.

pub(crate) mod check_config;
pub(crate) mod ctl;
pub(crate) mod demo;
pub(crate) mod doctor;
pub(crate) mod inspect;
pub(crate) mod key;
#[cfg(feature = "manuals")]
pub(crate) mod manuals;
#[cfg(feature = "secure")]
pub(crate) mod pki;
#[cfg(feature = "provision")]
pub(crate) mod provision;
pub(crate) mod replay;
pub(crate) mod run;
pub(crate) mod sim;
