//! The checks, in the order in which each needs the one before.

use mme::{LOCAL_MODEM, LumissilLinkStatusReq, Message, Nid, Nmk, SecurityLevel, SetKeyReq};
use slac::ModemKind;

use super::finding::{Finding, Verdict};
use super::modem::{ANSWER_TIME, Modem, TRIES};
use super::report::Transcript;
use super::{Args, identity, settling};
use crate::Failure;
use crate::net::{self, Claim, Interface, NetError, UnboundSocket};

pub(super) async fn examine(args: &Args, transcript: &mut Transcript) -> Result<Vec<Finding>, Failure> {
    let socket = match UnboundSocket::new(args.vlan) {
        Err(NetError::NotPermitted) => None,
        other => Some(other?),
    };
    let all = Interface::all()?;
    let interface = Interface::find_among(&args.interface, &all);
    let mut findings = vec![rights(socket.is_some()), interface_state(interface.as_ref().copied(), &all)];
    let (Some(socket), Ok(interface)) = (socket, interface) else { return Ok(findings) };
    let mut socket = socket.register()?;
    socket.bind(interface)?;
    examine_modem(&mut Modem::new(socket, args.vlan, transcript), args, &mut findings).await?;
    Ok(findings)
}

async fn examine_modem(
    modem: &mut Modem<'_>,
    args: &Args,
    findings: &mut Vec<Finding>,
) -> Result<(), Failure> {
    let found = identity::find_modems(modem).await;
    let chosen = identity::choose(&found, args.modem);
    if found.len() > 1 {
        findings.push(identity::several_modems(&found, chosen));
    }
    if let (Some(wanted), None, [_, ..]) = (args.modem, chosen, &found[..]) {
        let message = format!("No modem answers from {wanted}, but one does from {}.", found[0].address);
        findings.push(Finding::fault("modem", message, "Check the address that --modem names."));
    }
    findings.extend(chosen.into_iter().flat_map(|it| it.findings(modem.host(), &args.interface)));
    // Such a modem may not be a charger's, and a key would take it out of its own network.
    if findings.iter().any(|finding| finding.verdict == Verdict::Fault) {
        return Ok(());
    }
    let singled_out =
        chosen.map(|it| it.address).filter(|&address| found.len() > 1 || address != modem.host());
    modem.address = singled_out.or(args.modem).unwrap_or(LOCAL_MODEM);
    let kind = chosen.and_then(|it| it.kind);

    let link = if chosen.is_some() { has_link(modem, kind).await } else { None };
    findings.extend(chosen.map(|_| link_finding(link)));
    let loaded = match (args.read_only, obstacle_to_key(args, link)) {
        (true, _) => None,
        (false, Some(obstacle)) => Some(Err(obstacle)),
        (false, None) => Some(load_key(modem, kind).await?),
    };
    if chosen.is_none() {
        findings.push(if matches!(loaded, Some(Ok(_))) { identity::nameless_modem() } else { no_modem() });
    }
    match loaded {
        None => {}
        Some(Err(finding)) => findings.push(finding),
        Some(Ok(nid)) => {
            findings.push(Finding::ok("key", "The modem takes a key."));
            findings.push(settling::watch(modem, kind, nid, &args.interface).await);
        }
    }
    Ok(())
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

fn no_modem() -> Finding {
    let remedy = "Check that this is the modem's interface and VLAN, and that the modem has power and has left \
                  reset. It needs a few seconds to boot.";
    Finding::fault("modem", "No modem answers.", remedy)
}

/// Whether another station is in the modem's network, if the modem tells.
async fn has_link(modem: &mut Modem<'_>, kind: Option<ModemKind>) -> Option<bool> {
    let questions = match kind {
        Some(ModemKind::Qualcomm) => vec![modem.question(Message::QcaLinkStatusReq)],
        Some(ModemKind::Lumissil) => {
            modem.lumissil_questions(|header| LumissilLinkStatusReq { header }.into()).into()
        }
        _ => Vec::new(),
    };
    let stations =
        if kind == Some(ModemKind::Qualcomm) { Message::QcaNwInfoReq } else { Message::NwStatsReq };
    let link = |answer| match answer {
        Message::QcaLinkStatusCnf(answer) => Some(answer.link == 1),
        Message::LumissilLinkStatusCnf(answer) => Some(answer.link == 1),
        Message::QcaNwInfoCnf(answer) => Some(answer.networks.iter().any(|it| !it.stations.is_empty())),
        Message::NwStatsCnf(answer) => Some(!answer.stations.is_empty()),
        _ => None,
    };
    modem.ask(&[questions, vec![modem.question(stations)]].concat(), link).await
}

fn link_finding(link: Option<bool>) -> Finding {
    match link {
        Some(_) => Finding::ok("link", "The modem tells whether a car has joined."),
        None => Finding::warning(
            "link",
            "The modem answers no question about its link.",
            "Cars match, but the agent reports `link_unknown` in place of `link_up`.",
        ),
    }
}

fn obstacle_to_key(args: &Args, link: Option<bool>) -> Option<Finding> {
    if matches!(Claim::take(&args.interface, args.vlan), Err(NetError::Claimed(_))) {
        let message = "An agent serves this modem, and a new key would disturb it, so none was tried.";
        let remedy = "`evse-agent ctl status` says whether the modem has its key.";
        return Some(Finding::warning("key", message, remedy));
    }
    let message = "A car is linked, and a new key would cut it off, so none was tried.";
    (link == Some(true)).then(|| Finding::warning("key", message, "Run this again with no car plugged in."))
}

/// Returns the network of the key that the modem took, or else the finding.
async fn load_key(modem: &mut Modem<'_>, kind: Option<ModemKind>) -> Result<Result<Nid, Finding>, Failure> {
    let nmk = Nmk::random(&mut crate::key_generator()?);
    let nid = nmk.nid(SecurityLevel::SimpleConnect);
    let request = [modem.question(SetKeyReq::load_nmk(nmk, nid, [0; 4]))];
    let result = |answer| if let Message::SetKeyCnf(answer) = answer { Some(answer.result) } else { None };
    let mut refusal = None;
    // A QCA7005 may refuse one key and take the next.
    for _ in 0..TRIES {
        match (modem.ask(&request, result).await, kind) {
            (Some(1), _) | (Some(0), Some(ModemKind::Lumissil | ModemKind::Vertexcom)) => return Ok(Ok(nid)),
            (Some(result), _) => refusal = Some(result),
            (None, _) => break,
        }
        tokio::time::sleep(ANSWER_TIME).await;
    }
    Ok(Err(match refusal {
        Some(result) => Finding::fault(
            "key",
            format!("The modem refuses the key, with result {result}."),
            "Restart the modem. If its firmware means success by 0, set key_result = \"zero\" in [slac.modem].",
        ),
        None => Finding::fault(
            "key",
            "The modem does not confirm a key.",
            "Restart the modem, and look for SPI errors with `ethtool -S`.",
        ),
    }))
}
