//! All that an integration knows of the agent, besides its own section of the configuration.

use super::Hub;
use crate::storage::Storage;

#[derive(Clone)]
pub(crate) struct Context {
    pub(crate) hub: Hub,
    storage: Storage,
}

impl Context {
    pub(crate) fn new(hub: Hub, storage: Storage) -> Self {
        Self { hub, storage }
    }

    /// Any car can join these networks, so nothing may listen or announce on them.
    pub(crate) fn connector_interfaces(&self) -> Vec<String> {
        self.hub.ports().iter().filter_map(|port| port.interface().map(Into::into)).collect()
    }

    /// False only if it is certain that nothing is stored in that folder, whether or not it can be opened.
    #[cfg(feature = "mash")]
    pub(crate) fn may_hold_records(&self, name: &str) -> bool {
        use std::io::ErrorKind::{NotADirectory, NotFound};
        match self.storage.state_dir.as_ref().map(|folder| std::fs::read_dir(folder.join(name))) {
            Some(Ok(files)) => {
                files.flatten().any(|file| file.path().extension().is_some_and(|kind| kind == "sealed"))
            }
            Some(Err(error)) => ![NotFound, NotADirectory].contains(&error.kind()),
            None => false,
        }
    }

    /// Opens the integration's own folder in the state folder.
    #[cfg(any(feature = "enrolment", feature = "mash"))]
    pub(crate) fn open_store(&self, name: &str) -> Result<keystore::Store, crate::Failure> {
        self.storage.open(name)
    }
}
