//! Whether every connector could match a car now.

use serde::Serialize;
use serde_json::{Value, json};

use crate::hub::{Hub, Port};

#[derive(Serialize)]
pub(super) struct Fault<'a> {
    connector: &'a str,
    pub(super) reason: &'static str,
    pub(super) message: &'static str,
}

pub(super) fn faults(hub: &Hub) -> Vec<Fault<'_>> {
    hub.ports().iter().filter_map(fault).collect()
}

pub(super) fn fault(port: &Port) -> Option<Fault<'_>> {
    let snapshot = port.snapshot();
    let (reason, message) = match snapshot.slac.modem_fault {
        _ if snapshot.pilot_fault => {
            ("pilot_input_ended", "The pilot's input has ended, so no car can be seen.")
        }
        _ if port.interface().is_none() => return None,
        Some(fault) => (fault.code(), fault.sentence()),
        // Loading the next key after a car has left is routine.
        None if snapshot.slac.key_loaded
            || snapshot.slac.counters.plug_ins > 0 && snapshot.slac.modem.mac.is_some() =>
        {
            return None;
        }
        None => ("starting", "The modem has not confirmed a key yet."),
    };
    Some(Fault { connector: port.name(), reason, message })
}

pub(super) fn json(faults: &[Fault<'_>]) -> Value {
    json!({ "status": if faults.is_empty() { "ok" } else { "fault" }, "faults": faults })
}
