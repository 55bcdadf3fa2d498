//! One line for each notice.

use std::fmt::Write;
use std::time::{Duration, UNIX_EPOCH};

use serde_json::{Value, json};
use slac::{Event, ModemInfo, ModemKind};

use super::{mean_db, printable};
use crate::hub::{Announcement, Hub, Kind, Limit, Notice, Port};

/// `time`, `connector` and `event`, then the event's own fields and a `message`. No line ending.
pub(crate) fn json_line(notice: &Notice) -> String {
    let Announcement { name, sentence, fields } = describe(&notice.kind);
    let time = since_epoch(notice);
    let connector = Value::from(notice.connector.as_ref().map(|(_, name)| &**name));
    let mut line = format!(
        r#"{{"time":{}.{:06},"connector":{connector},"event":"{name}""#,
        time.as_secs(),
        time.subsec_micros()
    );
    for (field, value) in fields {
        let _ = write!(line, ",{}:{value}", Value::from(field));
    }
    let _ = write!(line, r#","message":{}}}"#, Value::from(sentence));
    printable(&line).into_owned()
}

/// The same event for people, or nothing if it would only repeat its neighbours.
pub(crate) fn text_line(notice: &Notice) -> Option<String> {
    let Announcement { name, sentence, .. } = describe(&notice.kind);
    let connector = notice.connector.as_ref().map(|(_, name)| &**name);
    columns(since_epoch(notice), connector, name, &sentence)
}

/// What [`text_line`] gives for the event that [`json_line`] wrote.
pub(crate) fn text_line_from_json(event: &Value) -> Option<String> {
    let time = Duration::try_from_secs_f64(event["time"].as_f64()?).ok()?;
    columns(time, event["connector"].as_str(), event["event"].as_str()?, event["message"].as_str()?)
}

/// Tells a reader that it was too slow.
pub(crate) fn dropped_notice(count: u64) -> Notice {
    let sentence = format!("{count} events were dropped because nobody read them in time.");
    Notice::now(None, Kind::Other(Announcement::new("events_dropped", sentence).with("count", count)))
}

/// The limits in force, for a reader that is new or has missed events.
pub(crate) fn limit_notices(hub: &Hub) -> Vec<Notice> {
    let notice = |port: &Port| {
        Some(Notice::now(Some((port.index(), port.name().into())), Kind::Limit(port.snapshot().limit?)))
    };
    hub.ports().iter().filter_map(notice).collect()
}

/// The time of day in UTC, the connector, the event and its sentence.
fn columns(time: Duration, connector: Option<&str>, event: &str, sentence: &str) -> Option<String> {
    if matches!(event, "pilot" | "state" | "key_loaded" | "meter") {
        return None;
    }
    let seconds = time.as_secs();
    let line = format!(
        "{:02}:{:02}:{:02}.{:03}  {:<6} {event:<17} {sentence}",
        seconds / 3600 % 24,
        seconds / 60 % 60,
        seconds % 60,
        time.subsec_millis(),
        connector.unwrap_or("-"),
    );
    Some(printable(&line).into_owned())
}

fn since_epoch(notice: &Notice) -> Duration {
    notice.time.duration_since(UNIX_EPOCH).unwrap_or_default()
}

fn describe(kind: &Kind) -> Announcement {
    let with_fields = |name, sentence: String, value: Value| {
        let Value::Object(fields) = value else { return Announcement::new(name, sentence) };
        Announcement { name, sentence, fields }
    };
    match kind {
        Kind::Slac(event) => describe_slac(event),
        Kind::Pilot(state) => Announcement::new("pilot", format!("The pilot is in state {state}."))
            .with("state", state.to_string()),
        Kind::Meter(meter) => with_fields("meter", "The meter was read.".into(), json!(meter)),
        Kind::Limit(limit) => with_fields("limit", limit_sentence(limit), json!(limit)),
        Kind::Other(announcement) => announcement.clone(),
    }
}

fn limit_sentence(limit: &Limit) -> String {
    if limit.is_pause() {
        format!("Charging must pause ({}).", limit.source)
    } else {
        format!("The car may draw {limit}.")
    }
}

fn describe_slac(event: &Event) -> Announcement {
    let mut line = Announcement::new(event.name(), slac_sentence(event));
    if let Some(run) = event.run() {
        line = line.with("pev_mac", run.pev_mac.to_string()).with("run_id", run.run_id.to_string());
    }
    if let Some(reason) = event.reason() {
        line = line.with("reason", reason.code());
    }
    match event {
        Event::ModemReady(modem) | Event::ModemIdentified(modem) => line
            .with("modem_mac", modem.mac.map(|mac| mac.to_string()))
            .with("modem", modem.kind.map(ModemKind::name))
            .with("firmware", modem.firmware.clone()),
        Event::StateChanged(state) => line.with("state", state.name()),
        Event::Measured { attenuation, .. } => line
            .with("attenuation_db", mean_db(attenuation))
            .with("sounds", attenuation.sounds)
            .with("groups_db", attenuation.groups.clone()),
        Event::Validated { toggles, .. } => line.with("toggles", *toggles),
        Event::KeyHeld { louder_mac, louder_by_db, .. } => {
            line.with("louder_mac", louder_mac.to_string()).with("louder_by_db", *louder_by_db)
        }
        Event::CarAsking(car) => line.with("pev_mac", car.to_string()),
        Event::Matched { attenuation, secure, .. } => {
            line.with("attenuation_db", mean_db(attenuation)).with("secure", *secure)
        }
        Event::Stations(stations) => {
            line.with("stations", stations.iter().map(ToString::to_string).collect::<Value>())
        }
        Event::SeveralModems { ours, others, .. } => line
            .with("modem_mac", ours.to_string())
            .with("others", others.iter().map(ToString::to_string).collect::<Value>()),
        Event::AmplitudeMap(map) => line.with("amplitudes", map.clone()),
        Event::UserData { data, .. } => line.with("data", hex::encode(data)),
        _ => line,
    }
}

fn slac_sentence(event: &Event) -> String {
    let car = event.run().map(|run| run.pev_mac.to_string()).unwrap_or_default();
    match event {
        Event::ModemReady(_) => "The modem holds a key and is ready.".into(),
        Event::ModemIdentified(modem) => modem_sentence(modem),
        Event::ModemReset(reason) => format!("Restarting the modem. {reason}"),
        Event::KeyLoaded => "The modem holds a fresh key.".into(),
        Event::StateChanged(state) => format!("The connector is {}.", state.name()),
        Event::Plugged => "A car is plugged in.".into(),
        Event::Matching(run) => format!("{car} asks to match, with RunID {}.", run.run_id),
        Event::Measured { attenuation, .. } => {
            format!("{car} is heard at {:.1} dB, over {} sounds.", attenuation.mean_db(), attenuation.sounds)
        }
        Event::Validated { toggles, .. } => format!("{car} toggled the pilot {toggles} times."),
        Event::KeyHeld { louder_mac, louder_by_db, .. } => {
            format!("{car} must wait for the key while {louder_mac}, {louder_by_db} dB louder, chooses.")
        }
        Event::CarAsking(car) => asking_sentence(*car),
        Event::Matched { secure: true, .. } => {
            format!("{car} chose this connector and got the key, encrypted.")
        }
        Event::Matched { .. } => format!("{car} chose this connector and got the key."),
        Event::LinkUp(_) => format!("{car} has joined the network."),
        Event::LinkUnknown(_) => format!("The modem does not say whether {car} has joined."),
        Event::Stations(stations) => {
            let list: Vec<_> = stations.iter().map(ToString::to_string).collect();
            format!("Other modems in the network: {}.", list.join(", "))
        }
        Event::SeveralModems { ours, others, .. } => {
            let others: Vec<_> = others.iter().map(ToString::to_string).collect();
            format!(
                "Two or more modems answer: keys go only to {ours}, and not to {}. Name the charger's as address \
                 in [slac.modem].",
                others.join(" or ")
            )
        }
        Event::Paused => "The link is paused and the key is kept.".into(),
        Event::EfStepRequested => "Hold the pilot in E or F for 4 s, to restart the car.".into(),
        Event::Fallback => "No car matched; fall back to basic charging.".into(),
        Event::AmplitudeMap(map) => format!("The modem took an amplitude map of {} carriers.", map.len()),
        Event::UserData { data, .. } => format!("{car} sent {} bytes of user data.", data.len()),
        Event::Unplugged => "The car is gone.".into(),
        other => match (other.reason(), other.run()) {
            (Some(reason), Some(_)) => format!("{car}: {reason} ({})", reason.code()),
            (Some(reason), None) => format!("{reason} ({})", reason.code()),
            (None, _) => other.name().replace('_', " "),
        },
    }
}

pub(crate) fn asking_sentence(car: mme::MacAddr) -> String {
    format!(
        "A car is asking, but the pilot says A. If {car} is on this cable, check the pilot's wiring and its source."
    )
}

fn modem_sentence(modem: &ModemInfo) -> String {
    format!(
        "The modem is a {} with firmware {}.",
        modem.kind.map_or("stranger", ModemKind::name),
        modem.firmware.as_deref().unwrap_or("of unknown version")
    )
}
