//! How a modem is built, and what can go wrong with it.

use std::time::Duration;

use slac::ModemKind;

/// How a modem is built and set up. [`ModemModel`](crate::ModemModel) has named ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ModemConfig {
    /// A QCA7000, a CG5317 or an MSE102x. Default: the first.
    pub kind: ModemKind,
    /// What its stored parameters make of it.
    pub role: Role,
    /// Send Qualcomm's own report before each attenuation profile, as some firmware does. Default: off.
    pub vendor_profiles: bool,
    /// From a restart to the first answer. Default: 1 s.
    pub boot_time: Duration,
    /// From having a network to a link with a modem that has the same key. Default: 150 ms.
    pub join_time: Duration,
    /// From taking a key, even the same again, or from a restart to having that network. Default: none.
    pub settle_time: Duration,
    /// While it settles, it names its earlier network in place of none. Default: off.
    pub names_old_network: bool,
    /// It restarts by itself this long after each key, even the same again. Default: never.
    pub restart_after_key: Option<Duration>,
    /// It refuses keys for this long after a link has formed. Default: not at all.
    pub refusal_time: Duration,
    /// Where its firmware and key come from at a restart. Default: [`Storage::FirmwareOnly`].
    pub storage: Storage,
    /// What a restart does to the carrier of its host's interface. Default: [`Attachment::Direct`].
    pub attachment: Attachment,
    /// It sends from its host's address. Default: off.
    pub shares_address: bool,
    /// A Lumissil modem takes only its maker's form of messages, confirms a key with 1, and reports its
    /// link unasked. Otherwise it takes EVerest's form too, and confirms with 0. Default: off.
    pub makers_dialect: bool,
}

impl ModemConfig {
    /// A QCA7000 in this role, which uses a key at once.
    pub const fn new(role: Role) -> Self {
        Self {
            kind: ModemKind::Qualcomm,
            role,
            vendor_profiles: false,
            boot_time: Duration::from_secs(1),
            join_time: Duration::from_millis(150),
            settle_time: Duration::ZERO,
            names_old_network: false,
            restart_after_key: None,
            refusal_time: Duration::ZERO,
            storage: Storage::FirmwareOnly,
            attachment: Attachment::Direct,
            shares_address: false,
            makers_dialect: false,
        }
    }
}

/// The SLAC mode in a modem's stored parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// Coordinates its network, hears cars and measures their sounds.
    Charger,
    /// Hears chargers.
    Car,
    /// SLAC is off, as in a home adapter: it hears everyone, and its profiles are empty.
    Home,
}

/// What a modem has after a restart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Storage {
    /// Its firmware, and no key.
    FirmwareOnly,
    /// Its firmware and its key.
    Flash,
    /// Nothing. Its bootloader asks for firmware, which a simulated loader supplies within 2 s. After each
    /// key and each link it asks its host to store its parameters, every 500 ms until it gets a response.
    Host,
}

/// How a modem is wired to its host. A lost carrier shows as [`slac::Command::InterfaceDown`] and
/// [`slac::Command::InterfaceUp`] in the records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Attachment {
    /// The carrier never drops.
    Direct,
    /// Linux's `qcaspi` driver: a frame for a chip that is restarting costs the carrier for 1.02 s.
    Qcaspi,
    /// The carrier is gone during every restart.
    EthernetPhy,
}

/// Something that goes wrong with a modem. A restart ends all others but [`Slow`](Self::Slow).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ModemFault {
    /// It restarts and is silent for this long. Unless it has [`Storage::Flash`], it forgets its key. At the
    /// start, this is a late boot.
    Restart(Duration),
    /// It is silent for this long, and keeps its key.
    Hang(Duration),
    /// It falls back to its bootloader, and asks for firmware until it is reset.
    Bootloader,
    /// It acts on each request this much later.
    Slow(Duration),
    /// It ignores this many keys.
    MissKeys(u8),
    /// It refuses this many keys.
    RefuseKeys(u8),
    /// It denies the link in this many answers.
    DenyLink(u8),
    /// It measures no sound.
    NoProfiles,
    /// It forms no link.
    NoLink,
}
