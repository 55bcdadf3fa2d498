//! A Green PHY modem as its host sees it.

mod answers;
mod parameters;

use std::time::Duration;

use mme::{Header, LOCAL_MODEM, MacAddr, MmType, Nid, Nmk};
use slac::{Instant, ModemKind};

pub(crate) use answers::Peer;

/// How a modem is built and set up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ModemConfig {
    /// A QCA7000 or a CG5317. Default: the former.
    pub kind: ModemKind,
    /// What its stored parameters make of it.
    pub role: Role,
    /// Send Qualcomm's own report before each attenuation profile, as some firmware does. Default: off.
    pub vendor_profiles: bool,
    /// From a restart to the first answer. Default: 1 s.
    pub boot_time: Duration,
    /// From taking a key to a link with a modem that has the same. Default: 150 ms.
    pub join_time: Duration,
}

impl ModemConfig {
    /// A QCA7000 in this role.
    pub const fn new(role: Role) -> Self {
        Self {
            kind: ModemKind::Qualcomm,
            role,
            vendor_profiles: false,
            boot_time: Duration::from_secs(1),
            join_time: Duration::from_millis(150),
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

/// Something that goes wrong with a modem. A restart ends all others but [`Slow`](Self::Slow).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ModemFault {
    /// It restarts, forgets its key and is silent for this long. At the start, this is a late boot.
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

/// The state of a simulated modem.
#[derive(Debug)]
pub struct Modem {
    pub(crate) config: ModemConfig,
    address: MacAddr,
    network: Option<Network>,
    amplitude_map: Vec<u8>,
    silent_until: Instant,
    slowness: Duration,
    /// Requests are served in order, even when the modem has just become quicker.
    pub(crate) busy_until: Instant,
    pub(crate) restarts: u64,
    ailments: Ailments,
}

#[derive(Debug)]
struct Network {
    nmk: Nmk,
    nid: Nid,
    since: Instant,
}

/// The faults that a restart cures.
#[derive(Debug, Default)]
struct Ailments {
    in_bootloader: bool,
    keys_to_miss: u8,
    keys_to_refuse: u8,
    links_to_deny: u8,
    no_profiles: bool,
    no_link: bool,
}

impl Modem {
    /// Its own address, which is not its host's.
    pub fn address(&self) -> MacAddr {
        self.address
    }

    /// The key that its host gave it since its last restart.
    pub fn key(&self) -> Option<&Nmk> {
        self.network.as_ref().map(|network| &network.nmk)
    }

    /// The amplitude map that its host gave it since its last restart, or nothing.
    pub fn amplitude_map(&self) -> &[u8] {
        &self.amplitude_map
    }

    pub(crate) fn new(config: ModemConfig, address: MacAddr) -> Self {
        Self {
            config,
            address,
            network: None,
            amplitude_map: Vec::new(),
            silent_until: Instant::ZERO,
            slowness: Duration::ZERO,
            busy_until: Instant::ZERO,
            restarts: 0,
            ailments: Ailments::default(),
        }
    }

    pub(crate) fn suffer(&mut self, fault: ModemFault, now: Instant) {
        match fault {
            ModemFault::Restart(boot_time) => self.restart(now + boot_time),
            ModemFault::Hang(span) => self.silent_until = self.silent_until.max(now + span),
            ModemFault::Bootloader => {
                self.restart(now);
                self.ailments.in_bootloader = true;
            }
            ModemFault::Slow(span) => self.slowness = span,
            ModemFault::MissKeys(count) => self.ailments.keys_to_miss = count,
            ModemFault::RefuseKeys(count) => self.ailments.keys_to_refuse = count,
            ModemFault::DenyLink(count) => self.ailments.links_to_deny = count,
            ModemFault::NoProfiles => self.ailments.no_profiles = true,
            ModemFault::NoLink => self.ailments.no_link = true,
        }
    }

    pub(crate) fn heal(&mut self, now: Instant) {
        self.ailments = Ailments::default();
        self.slowness = Duration::ZERO;
        self.silent_until = self.silent_until.min(now);
    }

    pub(crate) fn is_silent(&self, now: Instant) -> bool {
        now < self.silent_until
    }

    pub(crate) fn is_in_bootloader(&self) -> bool {
        self.ailments.in_bootloader
    }

    pub(crate) fn is_on_the_line(&self, now: Instant) -> bool {
        !self.is_silent(now) && !self.is_in_bootloader()
    }

    /// Whether the modem keeps this frame from its host for itself.
    pub(crate) fn is_asked(&self, header: &Header<'_>) -> bool {
        let for_any_modem = header.mmtype.is_vendor()
            || matches!(header.mmtype, MmType::SET_KEY_REQ | MmType::NW_INFO_REQ | MmType::NW_STATS_REQ);
        [LOCAL_MODEM, self.address].contains(&header.destination)
            || (header.destination.is_broadcast() && for_any_modem)
    }

    /// When the modem gets round to a request that arrives now.
    pub(crate) fn take_turn(&mut self, now: Instant) -> Instant {
        self.busy_until = self.busy_until.max(now + self.slowness);
        self.busy_until
    }

    /// Whether the modem passes on a frame from a station outside its network.
    pub(crate) fn overhears(&self, mmtype: MmType, sender: Role) -> bool {
        let joining = (MmType::UNASSOCIATED_STA_IND.0..=MmType::SC_JOIN_CNF.0).contains(&mmtype.0);
        joining || (mmtype.is_slac() && (sender != self.config.role || sender == Role::Home))
    }

    /// Whether the two are in one network, given a path between them since `joined`.
    pub(crate) fn is_linked_to(&self, other: &Self, joined: Instant, now: Instant) -> bool {
        let ready = |modem: &Self, network: &Network| {
            let since = network.since.max(joined).max(modem.silent_until);
            !modem.ailments.no_link && now >= since + modem.config.join_time
        };
        let (Some(ours), Some(theirs)) = (&self.network, &other.network) else { return false };
        ours.nid == theirs.nid && ready(self, ours) && ready(other, theirs) && ours.nmk == theirs.nmk
    }

    fn restart(&mut self, ready_at: Instant) {
        *self = Self {
            silent_until: ready_at,
            restarts: self.restarts + 1,
            slowness: self.slowness,
            ..Self::new(self.config, self.address)
        };
    }
}
