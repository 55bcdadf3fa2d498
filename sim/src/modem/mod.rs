//! A Green PHY modem as its host sees it.

mod answers;
mod config;
mod models;
mod parameters;

use std::time::Duration;

use mme::{Header, LOCAL_MODEM, MacAddr, MmType, Nid, Nmk, VERTEXCOM_MODEM};
use slac::{Instant, ModemKind};

pub(crate) use answers::Peer;
pub use config::{Attachment, ModemConfig, ModemFault, Role, Storage};
pub use models::ModemModel;

/// How long a host's loader takes to supply the firmware.
const LOADER_TIME: Duration = Duration::from_secs(2);

/// The state of a simulated modem.
#[derive(Debug)]
pub struct Modem {
    pub(crate) config: ModemConfig,
    address: MacAddr,
    network: Option<Network>,
    amplitude_map: Vec<u8>,
    /// The network that it had before it took the present key.
    old_network: Option<Network>,
    booted_at: Instant,
    /// Until then its bootloader waits for the host's loader.
    firmware_at: Instant,
    silent_until: Instant,
    /// When the last key makes it restart.
    pub(crate) restart_due: Option<Instant>,
    /// When its latest link formed. Like the next, it is kept only if the modem acts on its link.
    linked_at: Option<Instant>,
    has_link: bool,
    wants_parameters_stored: bool,
    slowness: Duration,
    /// Requests are served in order, even when the modem has just become quicker.
    pub(crate) busy_until: Instant,
    pub(crate) restarts: u64,
    ailments: Ailments,
}

#[derive(Clone, Debug)]
struct Network {
    nmk: Nmk,
    nid: Nid,
    /// When it has settled.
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
    /// Its own address.
    pub fn address(&self) -> MacAddr {
        self.address
    }

    /// The key that its host gave it, unless a restart has wiped it.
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
            old_network: None,
            booted_at: Instant::ZERO,
            firmware_at: Instant::ZERO,
            silent_until: Instant::ZERO,
            restart_due: None,
            linked_at: None,
            has_link: false,
            wants_parameters_stored: false,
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
        self.booted_at = self.booted_at.min(now);
        self.firmware_at = self.firmware_at.min(now);
        if let Some(network) = &mut self.network {
            network.since = network.since.min(now + self.config.settle_time);
        }
        self.ailments = Ailments::default();
        self.slowness = Duration::ZERO;
        self.silent_until = self.silent_until.min(now);
    }

    pub(crate) fn is_silent(&self, now: Instant) -> bool {
        now < self.silent_until
    }

    pub(crate) fn booted_at(&self) -> Instant {
        self.booted_at
    }

    pub(crate) fn is_in_bootloader(&self, now: Instant) -> bool {
        self.ailments.in_bootloader || (self.booted_at..self.firmware_at).contains(&now)
    }

    /// Takes note of the address that its host sends from.
    pub(crate) fn meet_host(&mut self, host: MacAddr) {
        if self.config.shares_address {
            self.address = host;
        }
    }

    /// Recorded modems have it the other way round than the standard, where 0 is success.
    pub(crate) fn confirms_with_one(&self) -> bool {
        self.config.kind == ModemKind::Qualcomm || self.config.makers_dialect
    }

    pub(crate) fn acts_on_its_link(&self) -> bool {
        let config = &self.config;
        config.makers_dialect || config.storage == Storage::Host || !config.refusal_time.is_zero()
    }

    /// The restart that follows a key. The network goes on forming meanwhile.
    pub(crate) fn restart_if_due(&mut self, now: Instant) -> bool {
        if self.restart_due.is_none_or(|due| due > now) {
            return false;
        }
        let settled_at = self.network.as_ref().map(|network| network.since);
        self.restart(now + self.config.boot_time);
        if let Some((network, settled_at)) = self.network.as_mut().zip(settled_at) {
            network.since = settled_at;
        }
        true
    }

    pub(crate) fn is_on_the_line(&self, now: Instant) -> bool {
        !self.is_silent(now) && !self.is_in_bootloader(now)
    }

    /// Whether the modem keeps this frame from its host for itself.
    pub(crate) fn is_asked(&self, header: &Header<'_>) -> bool {
        let for_any_modem = header.mmtype.is_vendor()
            || matches!(header.mmtype, MmType::SET_KEY_REQ | MmType::NW_INFO_REQ | MmType::NW_STATS_REQ);
        [LOCAL_MODEM, self.address].contains(&header.destination)
            || (header.destination == VERTEXCOM_MODEM && self.config.kind == ModemKind::Vertexcom)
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
            !modem.ailments.no_link && !modem.is_in_bootloader(now) && now >= since + modem.config.join_time
        };
        let (Some(ours), Some(theirs)) = (&self.network, &other.network) else { return false };
        ours.nid == theirs.nid && ready(self, ours) && ready(other, theirs) && ours.nmk == theirs.nmk
    }

    /// The network that it names, which is not yet that of its key while it settles.
    fn named_network(&self, now: Instant) -> Option<&Network> {
        match &self.network {
            Some(network) if now >= network.since => Some(network),
            _ => self.old_network.as_ref().filter(|_| self.config.names_old_network),
        }
    }

    fn take_key(&mut self, nmk: Nmk, nid: Nid, now: Instant) {
        let is_new = self.network.as_ref().is_none_or(|old| (&old.nmk, old.nid) != (&nmk, nid));
        if is_new || !self.config.settle_time.is_zero() {
            self.old_network = self.named_network(now).cloned();
            self.network = Some(Network { nmk, nid, since: now + self.config.settle_time });
        }
        self.restart_due = self.config.restart_after_key.map(|delay| now + delay);
        self.wants_parameters_stored = self.config.storage == Storage::Host;
    }

    fn restart(&mut self, booted_at: Instant) {
        let kept = self.network.take().filter(|_| self.config.storage == Storage::Flash);
        *self = Self {
            network: kept.map(|network| Network { since: booted_at + self.config.settle_time, ..network }),
            booted_at,
            firmware_at: if self.config.storage == Storage::Host {
                booted_at + LOADER_TIME
            } else {
                booted_at
            },
            silent_until: booted_at,
            restarts: self.restarts + 1,
            slowness: self.slowness,
            ..Self::new(self.config, self.address)
        };
    }
}
