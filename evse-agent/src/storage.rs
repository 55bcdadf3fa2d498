//! The state folder, and the key that seals what is kept there.

use std::path::PathBuf;

use crate::Failure;

#[derive(Clone)]
pub(crate) struct Storage {
    pub(crate) state_dir: Option<PathBuf>,
    pub(crate) key_file: Option<PathBuf>,
}

impl Storage {
    /// Opens the folder `name` in the state folder.
    #[cfg(any(feature = "enrolment", feature = "mash", feature = "provision"))]
    pub(crate) fn open(&self, name: &str) -> Result<keystore::Store, Failure> {
        let state_dir = self.state_dir.as_deref().ok_or_else(|| Failure::usage("give --state-dir DIR"))?;
        let (key, origin) = keystore::StorageKey::find(self.key_file.as_deref(), state_dir)
            .map_err(|error| Failure::new(format_args!("no storage key: {error}")))?;
        if origin == keystore::KeyOrigin::StateDirectory {
            static WARNING: std::sync::Once = std::sync::Once::new();
            WARNING.call_once(|| {
                log::warn!(
                    "using a generated storage key, which lies in {} beside the keys that it protects; \
                     in production, name a storage key elsewhere, or give the systemd credential {}",
                    state_dir.display(),
                    keystore::CREDENTIAL_NAME
                );
            });
        }
        Ok(keystore::Store::open(state_dir.join(name), &key)?)
    }
}
