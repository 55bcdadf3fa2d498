//! Whether every connector could match a car now.

use serde::Serialize;
use serde_json::{Value, json};

use crate::hub::{Hub, Port};
use crate::report::asking_sentence;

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

/// A car that asks in vain may be a neighbour's, so it is only a warning, and the status stays "ok".
pub(super) fn json(hub: &Hub, faults: &[Fault<'_>]) -> Value {
    let warning = |port: &Port| {
        let message = asking_sentence(port.snapshot().slac.asking_car?);
        Some(json!({ "connector": port.name(), "reason": "car_asking", "message": message }))
    };
    let warnings: Value = hub.ports().iter().filter_map(warning).collect();
    json!({ "status": if faults.is_empty() { "ok" } else { "fault" }, "faults": faults, "warnings": warnings })
}
