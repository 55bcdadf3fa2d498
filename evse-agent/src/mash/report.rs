//! The zones and the window as events, as part of the status, and as metrics.

use mash::device::{ClockFault, ControlState, Device, Membership, Status};
use serde_json::json;

use crate::hub::{Announcement, Gauge, Hub, Section};

/// Remembers what was published last, so that only changes become events.
#[derive(Default)]
pub(super) struct Reporter(Option<Seen>);

#[derive(Clone, Default, PartialEq)]
struct Seen {
    window_open: bool,
    code_shown: bool,
    failed_attempts: u32,
    clock_fault: Option<ClockFault>,
    zones: Vec<Membership>,
    /// For each connector.
    states: Vec<ControlState>,
}

impl Reporter {
    pub(super) fn publish(&mut self, hub: &Hub, device: &Device, status: Status) {
        let endpoints = (1..=u8::MAX).take(hub.ports().len());
        let now = Seen {
            window_open: status.window_s.is_some(),
            code_shown: device.displayed_code().is_some(),
            failed_attempts: status.failed_attempts,
            clock_fault: status.clock_fault,
            zones: status.zones,
            states: endpoints.filter_map(|endpoint| Some(device.control(endpoint)?.state)).collect(),
        };
        if self.0.as_ref() == Some(&now) {
            return;
        }
        let at_start = || {
            let as_new = |zone: &Membership| {
                let mut zone = zone.clone();
                (zone.expiring, zone.expired) = (false, false);
                zone
            };
            let states = vec![ControlState::Autonomous; now.states.len()];
            Seen { zones: now.zones.iter().map(as_new).collect(), states, ..Seen::default() }
        };
        let before = self.0.take().unwrap_or_else(at_start);
        hub.set_section("mash", section(&now, &status.serial, device.address().port()));
        events(&before, &now).into_iter().for_each(|event| hub.announce(event));
        for (port, (old, new)) in hub.ports().iter().zip(before.states.iter().zip(&now.states)) {
            if old != new {
                port.announce(Announcement::new("control_state", explain(*new)).with("state", json!(new)));
            }
        }
        self.0 = Some(now);
    }
}

fn explain(state: ControlState) -> &'static str {
    match state {
        ControlState::Autonomous => "No zone limits this connector.",
        ControlState::Failsafe => "A zone's controller is silent, or its stored limits cannot be read.",
        ControlState::Override => "The button overrides the zones until the car is unplugged.",
        _ => "A zone controls this connector.",
    }
}

fn events(before: &Seen, now: &Seen) -> Vec<Announcement> {
    let mut events = Vec::new();
    let find = |zones: &'_ [Membership], wanted: &Membership| {
        zones.iter().find(|zone| zone.device_id == wanted.device_id).cloned()
    };
    for zone in before.zones.iter().filter(|zone| find(&now.zones, zone).is_none()) {
        events.push(event("zone_left", zone, "no longer has this charger"));
    }
    for zone in &now.zones {
        let old = find(&before.zones, zone);
        let was = |flag: fn(&Membership) -> bool| old.as_ref().is_some_and(flag);
        let renewed = old.as_ref().is_some_and(|old| old.expires_at != zone.expires_at);
        let expiring = zone.expiring && !zone.expired && !was(|old| old.expiring);
        events.extend(old.is_none().then(|| zone_joined(zone)));
        let news = [
            (zone.connected && !was(|old| old.connected), "zone_connected", "is connected"),
            (!zone.connected && was(|old| old.connected), "zone_disconnected", "is no longer connected"),
            (renewed, "certificate_renewed", "has renewed our certificate"),
            (expiring, "certificate_expiring", "must renew our certificate within a week"),
            (
                zone.expired && !was(|old| old.expired),
                "certificate_expired",
                "has let our certificate expire",
            ),
        ];
        events.extend(news.into_iter().filter(|news| news.0).map(|(_, name, what)| event(name, zone, what)));
    }
    let switches = [
        (
            now.window_open && !before.window_open,
            "window_opened",
            "Waiting to be commissioned; `ctl qr` shows the code.",
        ),
        (before.window_open && !now.window_open, "window_closed", "The commissioning window is closed."),
        (now.code_shown && !before.code_shown, "code_shown", "The display may show the setup code."),
        (before.code_shown && !now.code_shown, "code_hidden", "The display must hide the setup code."),
    ];
    events.extend(
        switches.into_iter().filter(|switch| switch.0).map(|(_, name, text)| Announcement::new(name, text)),
    );
    events
}

pub(crate) fn zone_joined(zone: &Membership) -> Announcement {
    event("zone_joined", zone, "has commissioned this charger")
}

fn event(name: &'static str, zone: &Membership, what: &str) -> Announcement {
    Announcement::new(name, format!("{} {what}.", title(zone)))
        .with("zone", zone.id.to_string())
        .with("name", zone.name.as_str())
        .with("type", json!(zone.zone_type))
        .with("expires_at", zone.expires_at)
}

fn title(zone: &Membership) -> String {
    format!("The {} zone {:?}", zone.zone_type, zone.name)
}

fn section(seen: &Seen, serial: &str, port: u16) -> Section {
    let window = if seen.window_open { "open" } else { "closed" };
    let mut summary = vec![format!("serial {serial}, port {port}, commissioning window {window}")];
    let gauge = |name, help, value| Gauge { name, help, labels: Vec::new(), value };
    let mut gauges = vec![
        gauge("mash_zones", "Zones that have commissioned this charger.", seen.zones.len() as f64),
        gauge("mash_window_open", "Whether the commissioning window is open.", seen.window_open.into()),
        gauge(
            "mash_failed_attempts",
            "Attempts at the setup code since the last success.",
            seen.failed_attempts.into(),
        ),
    ];
    for zone in &seen.zones {
        let link = if zone.connected { "connected" } else { "not connected" };
        let certificate = match zone {
            _ if seen.clock_fault.is_some() => "in doubt because of the clock",
            _ if zone.expired => "expired, unless the clock is ahead",
            _ if zone.expiring => "expires within a week",
            _ => "valid",
        };
        summary.push(format!("{} ({}): {link}, certificate {certificate}", title(zone), zone.id));
        let labels = vec![("zone", zone.id.to_string()), ("type", zone.zone_type.name().to_lowercase())];
        let of_zone = [
            gauge(
                "mash_zone_connected",
                "Whether the zone's controller is connected.",
                zone.connected.into(),
            ),
            gauge(
                "mash_certificate_expiry_timestamp_seconds",
                "When our certificate in the zone expires.",
                zone.expires_at as f64,
            ),
        ];
        gauges.extend(of_zone.map(|gauge| Gauge { labels: labels.clone(), ..gauge }));
    }
    gauges.sort_by_key(|gauge| gauge.name);
    let details = json!({
        "serial": serial,
        "port": port,
        "window_open": seen.window_open,
        "failed_attempts": seen.failed_attempts,
        "clock_fault": seen.clock_fault,
        "zones": seen.zones,
        "control_states": seen.states,
    });
    Section { summary, details, gauges }
}
