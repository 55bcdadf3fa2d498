//! Which modems answer on the interface, and which of them is the charger's.

use mme::{
    Frame, LOCAL_MODEM, LumissilVersionReq, MacAddr, Message, QcaRole, QcaRoleQuery, QcaRoleStep,
    VERTEXCOM_MODEM,
};
use slac::ModemKind;
use tokio::time::Instant;

use super::finding::Finding;
use super::modem::{ANSWER_TIME, Modem, TRIES};

/// Further modems are ignored.
const MAX_MODEMS: usize = 8;
/// Where the parameter block says to associate quickly, which open-plc-utils sets for a charger.
const FAST_ASSOCIATION_AT: u32 = 0x16D3;

const IN_BOOTLOADER: &str = "Pulse the modem's reset line first: a healthy chip sometimes hangs there at power-on. \
    If it returns to the bootloader, it lacks firmware and parameters: program its flash, or load them at each \
    boot with `plcboot` from open-plc-utils.";

pub(super) struct Identity {
    pub(super) address: MacAddr,
    /// None for a modem that answers only the standard's CM_NW_INFO.
    pub(super) kind: Option<ModemKind>,
    firmware: Firmware,
    pub(super) role: Option<QcaRole>,
}

enum Firmware {
    Untold,
    Bootloader,
    Version(String),
}

/// Asks the alias in every dialect, and listens long enough for all that obey it.
pub(super) async fn find_modems(modem: &mut Modem<'_>) -> Vec<Identity> {
    let mut questions = vec![modem.question(Message::QcaSwVerReq)];
    questions.extend(modem.lumissil_questions(|header| LumissilVersionReq { header }.into()));
    questions.push(Frame::new(VERTEXCOM_MODEM, modem.host(), Message::VertexcomVersionReq));
    questions.push(modem.question(Message::NwInfoReq));

    let mut found: Vec<Identity> = Vec::new();
    for _ in 0..TRIES {
        modem.send(&questions);
        let deadline = Instant::now() + ANSWER_TIME;
        while let Some(frame) = modem.receive(deadline).await {
            let Some(identity) = Identity::read(frame) else { continue };
            match found.iter().position(|known| known.address == identity.address) {
                Some(index) if identity.kind.is_some() => found[index] = identity,
                None if found.len() < MAX_MODEMS => found.push(identity),
                _ => {}
            }
        }
        if !found.is_empty() {
            break;
        }
    }
    let is_alone = found.len() == 1;
    for identity in
        found.iter_mut().filter(|it| it.kind == Some(ModemKind::Qualcomm) && !it.is_in_bootloader())
    {
        modem.address = if is_alone { LOCAL_MODEM } else { identity.address };
        identity.role = read_role(modem).await;
    }
    found
}

async fn read_role(modem: &mut Modem<'_>) -> Option<QcaRole> {
    let mut query = QcaRoleQuery::default();
    loop {
        let step =
            |answer| if let Message::QcaModuleReadCnf(part) = answer { query.advance(&part) } else { None };
        match modem.ask(&[modem.question(query.request())], step).await? {
            QcaRoleStep::Next(next) => query = next,
            QcaRoleStep::Found(role) => return Some(role),
            _ => return None,
        }
    }
}

/// The one that was asked for, the only one, or else the only one that is set up as a charger's.
pub(super) fn choose(found: &[Identity], wanted: Option<MacAddr>) -> Option<&Identity> {
    let mut fitting = found.iter().filter(|identity| match wanted {
        Some(address) => identity.address == address,
        None => found.len() == 1 || identity.role.is_some_and(QcaRole::is_chargers),
    });
    fitting.next().filter(|_| fitting.next().is_none())
}

pub(super) fn several_modems(found: &[Identity], chosen: Option<&Identity>) -> Finding {
    let list: Vec<String> = found.iter().map(Identity::summary).collect();
    let message = format!("Two or more modems answer on this interface: {}.", list.join(", "));
    match chosen {
        Some(Identity { address, .. }) => Finding::warning(
            "modems",
            format!("{message} Only {address} is examined."),
            format!("Set address = \"{address}\" in [slac.modem], so that no key ever goes to another."),
        ),
        None => Finding::fault(
            "modems",
            format!("{message} It is not clear which is the charger's, so none gets a key."),
            "Name the charger's modem with --modem MAC here, and with address in [slac.modem] for the agent.",
        ),
    }
}

impl Identity {
    fn read(frame: Frame) -> Option<Self> {
        let (kind, firmware) = match frame.message {
            Message::QcaSwVerCnf(it) if it.is_bootloader() => {
                (Some(ModemKind::Qualcomm), Firmware::Bootloader)
            }
            Message::QcaHostActionInd(it) if it.action.means_restart() => {
                (Some(ModemKind::Qualcomm), Firmware::Bootloader)
            }
            Message::QcaSwVerCnf(it) => (Some(ModemKind::Qualcomm), Firmware::Version(it.version)),
            Message::LumissilVersionCnf(it) => {
                let version = format!("{}.{}.{}-{}", it.major, it.minor, it.patch, it.build);
                (Some(ModemKind::Lumissil), Firmware::Version(version))
            }
            Message::VertexcomVersionCnf(it) => {
                (Some(ModemKind::Vertexcom), Firmware::Version(it.application))
            }
            Message::NwInfoCnf(_) => (None, Firmware::Untold),
            _ => return None,
        };
        Some(Self { address: frame.source, kind, firmware, role: None })
    }

    fn is_in_bootloader(&self) -> bool {
        matches!(self.firmware, Firmware::Bootloader)
    }

    fn summary(&self) -> String {
        let role = match self.role.map(|role| role.slac_mode) {
            _ if self.is_in_bootloader() => "in its bootloader",
            Some(2) => "a charger's",
            Some(1) => "a car's",
            Some(_) => "SLAC off",
            None => "role unknown",
        };
        format!("{} ({role})", self.address)
    }

    /// The findings about its make, address, firmware and role.
    pub(super) fn findings(&self, host: MacAddr, interface: &str) -> Vec<Finding> {
        let address = self.address;
        let mut findings = vec![match self.kind {
            Some(kind) => Finding::ok("modem", format!("A {} modem answers from {address}.", kind.name())),
            None => nameless_modem(),
        }];
        if address == host {
            findings.push(Finding::warning(
                "address",
                format!("The modem shares the address {host} with its host."),
                format!(
                    "The agent copes, but a bridge or another tool may not. Give the host an address of its own: \
                     `ip link set {interface} address MAC`, or `local-mac-address` in the device tree."
                ),
            ));
        }
        match &self.firmware {
            Firmware::Untold => {}
            Firmware::Bootloader => {
                let message = "The modem is in its bootloader and runs no firmware.";
                findings.push(Finding::fault("firmware", message, IN_BOOTLOADER));
            }
            Firmware::Version(version) => {
                findings.push(Finding::ok("firmware", version));
                findings
                    .extend((self.kind == Some(ModemKind::Qualcomm)).then(|| self.role_finding(interface)));
            }
        }
        findings
    }

    fn role_finding(&self, interface: &str) -> Finding {
        let plctool = |flags: &str| format!("`plctool -i {interface} {flags} {}`", self.address);
        let fetch = plctool("-p modem.pib");
        let problem = match self.role.map(|role| (role.slac_mode, role.coordinator_mode)) {
            None => {
                let remedy =
                    format!("Try {fetch}, or ask the modem's maker whether it is set up for a charger.");
                return Finding::warning("role", "The modem's parameter block cannot be read.", remedy);
            }
            Some((2, 2)) => {
                let message =
                    "The modem is set up as a charger's: it measures sounds and always coordinates.";
                return Finding::ok("role", message);
            }
            Some((2, _)) => "The modem is not set to always be the network's coordinator.",
            Some((1, _)) => "The modem is set up as a car's (PEV), not a charger's (EVSE).",
            Some(_) => "SLAC is switched off in the modem, so it measures no sounds.",
        };
        let remedy = format!(
            "With open-plc-utils, read the parameters with {fetch} and keep a copy. Run \
             `setpib modem.pib {:X} byte 2`, `setpib modem.pib {:X} byte 2` and \
             `setpib modem.pib {FAST_ASSOCIATION_AT:X} byte 1`. Write them back with {} and restart the modem with \
             {}. If the host boots the modem, change the file that it loads instead.",
            QcaRole::SLAC_MODE_AT,
            QcaRole::COORDINATOR_MODE_AT,
            plctool("-P modem.pib"),
            plctool("-R"),
        );
        Finding::fault("role", problem, remedy)
    }
}

pub(super) fn nameless_modem() -> Finding {
    Finding::warning(
        "modem",
        "The modem answers no version request of Qualcomm, Lumissil or Vertexcom.",
        "The agent can match with it, but cannot check its role or restart it.",
    )
}
