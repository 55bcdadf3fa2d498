//! What the grid operator is told. It learns nothing of the car.

use std::time::Duration;

use serde_json::{Value, json};
use tokio::sync::watch;

use crate::hub::{Hub, Port};

/// A burst of notices makes one report.
const SETTLING_TIME: Duration = Duration::from_millis(200);

pub(super) async fn follow(hub: &Hub, report: watch::Sender<Value>) {
    loop {
        let mut notices = hub.subscribe();
        let present = json!({ "connectors": hub.ports().iter().map(connector).collect::<Value>() });
        if *report.borrow() != present {
            report.send_replace(present);
        }
        let _ = notices.recv().await;
        drop(notices);
        tokio::time::sleep(SETTLING_TIME).await;
    }
}

fn connector(port: &Port) -> Value {
    let snapshot = port.snapshot();
    let mut meter = json!(snapshot.meter);
    if let Some(readings) = meter.as_object_mut() {
        readings.retain(|_, reading| !reading.is_null());
    }
    json!({
        "connector": port.name(),
        "state": snapshot.slac.state.name(),
        "pilot": snapshot.slac.pilot.to_string(),
        "fault": snapshot.pilot_fault || port.interface().is_some() && snapshot.slac.modem_fault.is_some(),
        "meter": meter,
        "limit": snapshot.limit,
    })
}
