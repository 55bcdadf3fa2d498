//! The whole charger at one moment.

use serde_json::{Value, json};
use slac::{DropCause, ModemKind, Reason};

use super::{asking_sentence, mean_db, printable};
use crate::hub::{Fields, Hub, Port, Snapshot};

/// `version`, `connectors`, and an object for each integration that is on.
pub(crate) fn status_json(hub: &Hub) -> Value {
    let connectors: Value = hub.ports().iter().map(connector_json).collect();
    let mut status = json!({ "version": env!("CARGO_PKG_VERSION"), "connectors": connectors });
    for (name, section) in hub.sections() {
        status[name] = section.details;
    }
    status
}

/// The same for people, line by line.
pub(crate) fn status_text(hub: &Hub) -> Vec<String> {
    let mut lines: Vec<String> = hub.ports().iter().flat_map(connector_text).collect();
    for (name, section) in hub.sections() {
        lines.push(name.into());
        lines.extend(section.summary.iter().map(|line| format!("  {}", printable(line))));
    }
    lines
}

fn connector_json(port: &Port) -> Value {
    let snapshot = port.snapshot();
    let slac = &snapshot.slac;
    let counters = &slac.counters;
    let dropped: Fields =
        DropCause::ALL.iter().map(|&cause| (cause.code().into(), counters.dropped(cause).into())).collect();
    json!({
        "connector": port.name(),
        "interface": port.interface(),
        "state": slac.state.name(),
        "pilot": slac.pilot.to_string(),
        "pilot_known": snapshot.pilot_known,
        "pilot_fault": snapshot.pilot_fault,
        "asking_car": slac.asking_car.map(|car| car.to_string()),
        "modem": slac.modem.kind.map(ModemKind::name),
        "modem_mac": slac.modem.mac.map(|mac| mac.to_string()),
        "firmware": slac.modem.firmware,
        "modem_fault": slac.modem_fault.map(Reason::code),
        "key_loaded": slac.key_loaded,
        "pev_mac": slac.run.map(|run| run.pev_mac.to_string()),
        "run_id": slac.run.map(|run| run.run_id.to_string()),
        "attenuation_db": slac.attenuation.as_ref().map(mean_db),
        "secure": slac.secure,
        "last_failure": slac.last_failure.map(Reason::code),
        "meter": snapshot.meter,
        "limit": snapshot.limit,
        "car": snapshot.car,
        "counters": {
            "frames_received": counters.frames_received,
            "frames_sent": counters.frames_sent,
            "plug_ins": counters.plug_ins,
            "matches": counters.matches,
            "failures": counters.failures,
            "links_lost": counters.links_lost,
            "modem_resets": counters.modem_resets,
            "dropped": dropped,
        },
    })
}

fn connector_text(port: &Port) -> Vec<String> {
    let snapshot = port.snapshot();
    let heading = format!("{}: {}, pilot {}", port.name(), snapshot.slac.state.name(), snapshot.slac.pilot);
    let facts = connector_facts(port, &snapshot).map(|(label, text)| format!("  {label:<8} {text}"));
    [heading].into_iter().chain(facts).collect()
}

/// What people want to know of a connector, as labels and texts.
pub(crate) fn connector_facts(
    port: &Port,
    snapshot: &Snapshot,
) -> impl Iterator<Item = (&'static str, String)> {
    let slac = &snapshot.slac;
    let modem = match slac.modem_fault {
        _ if port.interface().is_none() => "none".into(),
        Some(fault) => format!("{fault} ({})", fault.code()),
        None if !slac.key_loaded => "loading a key".into(),
        None => format!("ready, {}", slac.modem.firmware.as_deref().unwrap_or("firmware unknown")),
    };
    let car = slac.run.zip(slac.attenuation.as_ref());
    let details = [
        ("modem", Some(modem)),
        ("pilot", snapshot.pilot_fault.then(|| "its input has ended".into())),
        ("warning", slac.asking_car.map(asking_sentence)),
        ("car", car.map(|(run, attenuation)| format!("{} at {:.1} dB", run.pev_mac, attenuation.mean_db()))),
        ("failure", slac.last_failure.map(|reason| format!("{reason} ({})", reason.code()))),
        ("power", snapshot.meter.power_w.map(|watts| format!("{watts:.0} W"))),
        ("limit", snapshot.limit.map(|limit| limit.to_string())),
        ("needs", snapshot.car.needs()),
        (
            "totals",
            Some(format!(
                "plug-ins {}, matches {}, failures {}",
                slac.counters.plug_ins, slac.counters.matches, slac.counters.failures
            )),
        ),
    ];
    details.into_iter().filter_map(|(label, text)| Some((label, text?)))
}
