//! Enrolment's part of the status, the page and the metrics.

use std::time::{Duration, UNIX_EPOCH};

use enrol::Status;
use serde_json::json;

use crate::Failure;
use crate::hub::{Gauge, Section};

/// The last second that RFC 3339 can spell.
const END_OF_9999: i64 = 253_402_300_799;

pub(super) fn section(status: &Status) -> Section {
    let standing = match &status.service {
        Some(service) if status.connected => format!("is connected to {service}"),
        _ => format!("is waiting for {}", status.stage),
    };
    let licence = status.operator.as_ref().zip(status.licence_expires);
    let next = if status.connected { "renewal" } else { "next attempt" };
    let summary = [
        Some(format!("{} {standing}", status.device)),
        licence.map(|(operator, end)| format!("licensed by {operator} until {}", moment(end))),
        status.last_failure.as_ref().map(|failure| format!("{failure} ({})", failure.reason)),
        status.next_attempt.map(|time| format!("{next} at {}", moment(time))),
    ];
    let expiry = status.licence_expires.map(|end| Gauge {
        name: "licence_expiry_timestamp_seconds",
        help: "When the grid operator's licence ends.",
        labels: Vec::new(),
        value: end as f64,
    });
    Section {
        summary: summary.into_iter().flatten().collect(),
        details: json!(status),
        gauges: [connected(status.connected)].into_iter().chain(expiry).collect(),
    }
}

pub(super) fn unavailable(failure: &Failure) -> Section {
    let last_failure = json!({ "reason": "unavailable", "message": failure.to_string() });
    Section {
        summary: vec![format!("cannot start: {failure}")],
        details: json!({ "connected": false, "last_failure": last_failure }),
        gauges: vec![connected(false)],
    }
}

fn connected(connected: bool) -> Gauge {
    let help = "Whether the grid operator's service is connected.";
    Gauge { name: "enrolment_connected", help, labels: Vec::new(), value: u8::from(connected).into() }
}

fn moment(seconds: i64) -> humantime::Rfc3339Timestamp {
    humantime::format_rfc3339_seconds(
        UNIX_EPOCH + Duration::from_secs(seconds.clamp(0, END_OF_9999).unsigned_abs()),
    )
}
