//! The `[enrolment]` section.

use std::path::{Path, PathBuf};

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
    pub(crate) fn files(&self) -> [&Path; 3] {
        [&self.root, &self.certificate, &self.key]
    }

    /// Reads the files that the section names.
    pub(crate) fn load(&self) -> Result<enrol::Settings, enrol::Error> {
        let (root, identity) = (Root::load(&self.root)?, Identity::load(&self.certificate, &self.key)?);
        let mut settings = enrol::Settings::new(self.central.clone(), root, identity);
        settings.key_algorithm = self.key_algorithm;
        Ok(settings)
    }
}
