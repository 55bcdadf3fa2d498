//! Reading, explaining and replaying recordings, real and made up.

mod corpus;
mod fleet;
mod formats;
mod gaps;
mod live;
mod mangled;
mod modems;
mod outcomes;
mod provisioning;
mod quirks;
mod recorder;
mod replay;
mod script;
#[cfg(feature = "secure")]
mod secure;
