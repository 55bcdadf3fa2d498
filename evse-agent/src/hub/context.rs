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

    /// Opens the integration's own folder in the state folder.
    #[cfg(any(feature = "enrolment", feature = "mash"))]
    pub(crate) fn open_store(&self, name: &str) -> Result<keystore::Store, crate::Failure> {
        self.storage.open(name)
    }
}
