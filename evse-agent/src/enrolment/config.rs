//! The `[enrolment]` section.

use std::path::PathBuf;

use enrol::{Address, Identity, KeyAlgorithm, Root};
use serde::Deserialize;

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Config {
    central: Address,
    root: PathBuf,
    certificate: PathBuf,
    key: PathBuf,
    #[serde(default)]
    key_algorithm: KeyAlgorithm,
}

impl Config {
    /// Reads the files that the section names.
    pub(crate) fn load(&self) -> Result<enrol::Settings, enrol::Error> {
        let (root, identity) = (Root::load(&self.root)?, Identity::load(&self.certificate, &self.key)?);
        let mut settings = enrol::Settings::new(self.central.clone(), root, identity);
        settings.key_algorithm = self.key_algorithm;
        Ok(settings)
    }
}
