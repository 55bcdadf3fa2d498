//! The checks, in the order in which each needs the one before.

use mme::{
    LumissilLinkStatusReq, LumissilVersionReq, Message, Nmk, QcaModuleReadReq, SecurityLevel, SetKeyReq,
};
use slac::ModemKind;

use super::Args;
use super::finding::{Finding, Verdict};
use super::modem::Modem;
use super::parameters::{COORDINATOR_MODE_AT, Role, SLAC_MODE_AT};
use crate::Failure;
use crate::net::{self, Claim, Interface, NetError, UnboundSocket};

const NO_FIRMWARE: &str = "Give the modem firmware and parameters: program its flash, or load them at each \
                           boot with `plcboot` from open-plc-utils.";

pub(super) async fn examine(args: &Args) -> Result<Vec<Finding>, Failure> {
    let socket = match UnboundSocket::new(args.vlan) {
        Err(NetError::NotPermitted) => None,
        other => Some(other?),
    };
    let all = Interface::all()?;
    let interface = Interface::find_among(&args.interface, &all);
    let mut findings = vec![rights(socket.is_some()), interface_state(interface.as_ref().copied(), &all)];
    let (Some(socket), Ok(interface)) = (socket, interface) else { return Ok(findings) };
    let mut modem = Modem { socket: socket.register()?, vlan: args.vlan };
    modem.socket.bind(interface)?;

    let kind = identify(&modem, &mut findings).await;
    if findings.iter().any(|finding| finding.verdict == Verdict::Fault) {
        return Ok(findings);
    }
    if kind == Some(ModemKind::Qualcomm) {
        findings.push(role(&modem, &args.interface).await);
    }
    let key = if args.read_only { None } else { Some(key(&modem, kind, args).await?) };
    if kind.is_none() {
        findings.push(nameless_modem(key.as_ref().is_some_and(|key| key.verdict == Verdict::Ok)));
    }
    findings.extend(key);
    Ok(findings)
}

fn rights(granted: bool) -> Finding {
    if granted {
        Finding::ok("rights", "This program may open raw sockets.")
    } else {
        Finding::fault("rights", "This program lacks the capability CAP_NET_RAW.", net::how_to_grant())
    }
}

fn interface_state(found: Result<&Interface, &NetError>, all: &[Interface]) -> Finding {
    let (message, remedy) = match found {
        Ok(Interface { name, mac, .. }) => {
            return Finding::ok("interface", format!("{name} is up, with the address {mac}."));
        }
        Err(NetError::Down(name)) => (format!("{name} is down."), format!("Run `ip link set {name} up`.")),
        Err(NetError::NoCarrier(name)) => (
            format!("{name} has no carrier."),
            "The driver does not reach the modem. Check its power, reset line, SPI wiring and clock, and read `dmesg`."
                .into(),
        ),
        Err(_) => {
            let names: Vec<&str> = all.iter().map(|interface| &*interface.name).collect();
            (
                format!("There is no such interface; this system has {}.", names.join(", ")),
                "Check the name, that the qcaspi driver is loaded, and the modem's device-tree node.".into(),
            )
        }
    };
    Finding::fault("interface", message, remedy)
}

async fn identify(modem: &Modem, findings: &mut Vec<Finding>) -> Option<ModemKind> {
    let questions = [Message::QcaSwVerReq, LumissilVersionReq::default().into()];
    let version = |answer| match answer {
        Message::QcaSwVerCnf(answer) => Some((ModemKind::Qualcomm, answer.version)),
        Message::LumissilVersionCnf(v) => {
            Some((ModemKind::Lumissil, format!("{}.{}.{}-{}", v.major, v.minor, v.patch, v.build)))
        }
        _ => None,
    };
    let (mac, (kind, version)) = modem.ask(&questions, version).await?;
    findings.push(Finding::ok("modem", format!("A {} modem answers from {mac}.", kind.name())));
    findings.push(if version.to_lowercase().contains("bootloader") {
        Finding::fault("firmware", "The modem is in its bootloader and runs no firmware.", NO_FIRMWARE)
    } else {
        Finding::ok("firmware", version)
    });
    Some(kind)
}

fn nameless_modem(takes_key: bool) -> Finding {
    if takes_key {
        let remedy = "The agent can match with it, but cannot check its role, watch its link or restart it.";
        Finding::warning(
            "modem",
            "The modem answers neither Qualcomm's nor Lumissil's version request.",
            remedy,
        )
    } else {
        let remedy = "Check that this is the modem's interface and VLAN, and that the modem has power and has \
                      left reset. It needs a few seconds to boot.";
        Finding::fault("modem", "No modem answers.", remedy)
    }
}

async fn role(modem: &Modem, interface: &str) -> Finding {
    let read = async |offset, len| {
        let data = |answer| match answer {
            Message::QcaModuleReadCnf(answer) if answer.offset == offset => Some(answer.data.to_vec()),
            _ => None,
        };
        Some(modem.ask(&[QcaModuleReadReq::parameters(offset, len).into()], data).await?.1)
    };
    let fetch = format!("`plctool -i {interface} -p modem.pib`");
    let remedy = format!(
        "Read the parameters with {fetch}, run `setpib modem.pib {SLAC_MODE_AT:X} byte 2` and \
         `setpib modem.pib {COORDINATOR_MODE_AT:X} byte 2`, and write them back as your modem's maker describes."
    );
    let problem = match Role::read(read).await {
        None => {
            let remedy = format!("Try {fetch}, or ask the modem's maker whether it is set up for a charger.");
            return Finding::warning("role", "The modem's parameter block cannot be read.", remedy);
        }
        Some(Role { slac_mode: 2, coordinator_mode: 2 }) => {
            return Finding::ok(
                "role",
                "The modem is set up as a charger's: it measures sounds and always coordinates.",
            );
        }
        Some(Role { slac_mode: 2, .. }) => "The modem is not set to always be the network's coordinator.",
        Some(Role { slac_mode: 1, .. }) => "The modem is set up as a car's (PEV), not a charger's (EVSE).",
        Some(_) => "SLAC is switched off in the modem, so it measures no sounds.",
    };
    Finding::fault("role", problem, remedy)
}

async fn key(modem: &Modem, kind: Option<ModemKind>, args: &Args) -> Result<Finding, Failure> {
    if matches!(Claim::take(&args.interface, args.vlan), Err(NetError::Claimed(_))) {
        let message = "An agent serves this modem, and a new key would disturb it, so none was tried.";
        return Ok(Finding::warning(
            "key",
            message,
            "`evse-agent ctl status` says whether the modem has its key.",
        ));
    }
    if has_link(modem, kind).await {
        let message = "A car is linked, and a new key would cut it off, so none was tried.";
        return Ok(Finding::warning("key", message, "Run this again with no car plugged in."));
    }
    let nmk = Nmk::random(&mut crate::key_generator()?);
    let nid = nmk.nid(SecurityLevel::SimpleConnect);
    let request = SetKeyReq::load_nmk(nmk, nid, [0; 4]);
    let result = |answer| if let Message::SetKeyCnf(answer) = answer { Some(answer.result) } else { None };
    Ok(match (modem.ask(&[request.into()], result).await, kind) {
        (Some((_, 1)), _) | (Some((_, 0)), Some(ModemKind::Lumissil)) => {
            Finding::ok("key", "The modem takes a key.")
        }
        (Some((_, result)), _) => Finding::fault(
            "key",
            format!("The modem refuses the key, with result {result}."),
            "Restart the modem. If its firmware means success by 0, set key_result = \"zero\" in [slac.modem].",
        ),
        (None, _) => Finding::fault(
            "key",
            "The modem does not confirm a key.",
            "Restart the modem, and look for SPI errors with `ethtool -S`.",
        ),
    })
}

async fn has_link(modem: &Modem, kind: Option<ModemKind>) -> bool {
    let question = match kind {
        Some(ModemKind::Qualcomm) => Message::QcaLinkStatusReq,
        Some(_) => LumissilLinkStatusReq::default().into(),
        None => return false,
    };
    let link = |answer| match answer {
        Message::QcaLinkStatusCnf(answer) => Some(answer.link),
        Message::LumissilLinkStatusCnf(answer) => Some(answer.link),
        _ => None,
    };
    matches!(modem.ask(&[question], link).await, Some((_, 1)))
}
