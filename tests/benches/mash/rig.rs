//! Agents on loopback, and an owner in this process.

use std::net::{Ipv4Addr, SocketAddr};

use e2e::{Lab, MashAgent};
use keystore::{StorageKey, Store};
use mash::controller::{Options, Owner, Target, ZoneSettings};
use mash::discovery::Discovery;
use mash::pki::ZoneType;

/// An unoptimised build only shows that the benchmark works, so it does a twentieth of the rounds.
pub(crate) fn rounds(full: u16) -> u16 {
    if cfg!(debug_assertions) { full.div_ceil(20) } else { full }
}

pub(crate) struct Charger {
    pub(crate) agent: MashAgent,
    pub(crate) address: SocketAddr,
}

impl Charger {
    pub(crate) fn start(lab: &Lab, number: u16) -> Self {
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, 10_000 + number));
        let file = lab.write(&format!("{number}.toml"), format!("mash.listen = \"{address}\"\n"));
        let options = format!("--config {file} --interface plc{number} --pilot always");
        Self { agent: MashAgent::start(lab, &number.to_string(), &options), address }
    }

    pub(crate) fn target(&self) -> Target {
        let mut target = Target::new(self.agent.qr.parse().expect("a QR text"));
        target.address = Some(self.address);
        target
    }
}

/// Stored where `mashctl` with the state folder `owner` finds it.
pub(crate) fn owner(lab: &Lab) -> Owner {
    let (key, _) = StorageKey::find(None, lab.path("owner").as_ref()).expect("a storage key");
    let store = Store::open(lab.path("owner/zone"), &key).expect("a store");
    let settings = ZoneSettings::new("Home", ZoneType::Local);
    Owner::create(store, &settings, Options::new(Discovery::in_memory())).expect("a zone")
}
