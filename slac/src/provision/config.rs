use core::time::Duration;

use mme::{Dak, MacAddr, Nid, Nmk, SecurityLevel};
use rand_core::CryptoRng;

/// A station's settings.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The key to start with. Default: a random one at the Simple Connect level, as on a new device.
    pub key: Option<NetworkKey>,
    /// The station's place in that key's network at the start. Default: alone.
    pub membership: Membership,
    /// Whoever knows this key can give the station a network key. Default: none, so nobody can.
    pub dak: Option<Dak>,
    /// The level as a coordinator, 0 to 3. Of two new devices, the higher founds the network. Default: 0.
    pub cco_capability: u8,
    /// Whether the station says that it can be a proxy coordinator. Default: no.
    pub proxy_capable: bool,
    /// How long the button stays in effect. Green PHY recommends 30 to 120 s. Default: 60 s.
    pub window: Duration,
    /// Whether a press of the button adds any number of devices, and not just one. Default: no.
    pub chain: bool,
    /// Ask the server for the DAK of each station that announces itself, and give it the key. Default: no.
    pub authorise_by_dak: bool,
    /// Add a device by button only if the server approves of its address. Default: no.
    pub authorise_button: bool,
    /// Who runs the exchanges with other stations. Default: [`Route::Host`].
    pub route: Route,
    /// The local modem's address. Default: the alias, which every modem on the interface obeys.
    pub modem: MacAddr,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            key: None,
            membership: Membership::Alone,
            dak: None,
            cco_capability: 0,
            proxy_capable: false,
            window: Duration::from_secs(60),
            chain: false,
            authorise_by_dak: false,
            authorise_button: false,
            route: Route::Host,
            modem: mme::LOCAL_MODEM,
        }
    }
}

/// Who runs the exchanges with other stations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Route {
    /// The station itself, with the messages of chapter 13.
    Host,
    /// The firmware of its Qualcomm modem, which is asked with VS_SET_KEY and MS_PB_ENC. A reset also has the
    /// modem leave its network.
    Qualcomm,
}

/// A station's place in its network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Membership {
    /// It knows of no other holder of its key.
    Alone,
    /// It shares its key with another station.
    Member,
    /// It founded the network.
    Coordinator,
}

/// A network membership key with the identifier of its network, which holds the security level.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NetworkKey {
    nmk: Nmk,
    nid: Nid,
}

impl NetworkKey {
    /// The key at a level, with the identifier that derives from it.
    pub fn new(nmk: Nmk, level: SecurityLevel) -> Self {
        Self { nid: nmk.nid(level), nmk }
    }

    /// The key of a network password. Such a key is always at the secure level.
    pub fn from_password(password: &str) -> Self {
        Self::new(Nmk::from_password(password), SecurityLevel::Secure)
    }

    /// The secret.
    pub fn nmk(&self) -> &Nmk {
        &self.nmk
    }

    /// The network.
    pub fn nid(&self) -> Nid {
        self.nid
    }

    /// How the key may be passed on.
    pub fn level(&self) -> SecurityLevel {
        self.nid.security_level().unwrap_or(SecurityLevel::Secure)
    }

    /// A key as it was stored or received. Its identifier need not derive from it, but `None` if that names a
    /// reserved level.
    pub fn with_nid(nmk: Nmk, nid: Nid) -> Option<Self> {
        nid.security_level().map(|_| Self { nmk, nid })
    }

    /// Whether `other` is this very key at another level, which would let a secure key out by button.
    pub(super) fn is_relabelled_by(&self, other: &Self) -> bool {
        self.nmk == other.nmk && self.level() != other.level()
    }

    pub(super) fn random(level: SecurityLevel, rng: &mut dyn CryptoRng) -> Self {
        Self::new(Nmk::random(rng), level)
    }
}
