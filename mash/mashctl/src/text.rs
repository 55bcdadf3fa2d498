//! Results in words. Every text from outside goes through [`word`].

use std::time::Duration;

use serde_json::{Value, json};
use textfile::printable;
use time::OffsetDateTime;

use crate::request::Request;

const CONTROL_STATES: &[&str] = &["autonomous", "controlled", "limited", "failsafe", "override"];
const OPERATING_STATES: &[&str] = &[
    "unknown",
    "offline",
    "standby",
    "starting",
    "running",
    "paused",
    "shutting down",
    "fault",
    "maintenance",
];
const SESSION_STATES: &[&str] =
    &["unplugged", "plugged, no demand", "demand", "charging", "discharging", "complete", "fault"];

const COMMITMENTS: &[&str] = &["preliminary", "tentative", "committed", "executing"];

pub(crate) fn result(request: &Request, result: &Value) -> String {
    let id = word(&result["id"]);
    let on_endpoint = |text: String| format!("endpoint {}: {text}", result["endpoint"]);
    match request {
        Request::Commission(_) | Request::Recommission { .. } => {
            format!("{id} has joined the zone: {}", device(result))
        }
        Request::List | Request::RenewController => zone(result),
        Request::Read(_) | Request::Watch(_) | Request::Write(_) => report(result),
        Request::Limit(_) => on_endpoint(limit(result)),
        Request::Pause(_) => on_endpoint(match result["duration_s"].as_u64() {
            Some(seconds) => {
                format!("paused for {}", humantime::format_duration(Duration::from_secs(seconds)))
            }
            None => "paused".into(),
        }),
        Request::Resume(_) => on_endpoint("not paused by this zone".into()),
        Request::Stop(_) => on_endpoint("stopped".into()),
        Request::Prices(_) | Request::Constraints(_) => on_endpoint(signal(result)),
        Request::Mode(_) => on_endpoint(format!("mode {}", spaced(&result["mode"]))),
        Request::Plan(_) => on_endpoint(plan(result)),
        Request::Renew(_) => {
            format!("{id} has a new certificate, valid until {}", date(&result["certificate"]["expires_at"]))
        }
        Request::Remove(_) => removal(result),
        Request::Token { .. } => word(&result["token"]),
        Request::Revoke { .. } => format!("{id} is revoked"),
        Request::Ca => result["pem"].as_str().unwrap_or_default().trim_end().into(),
        Request::ReplaceCa { .. } => format!(
            "{}\n\nWhoever has the old key can command each \"old ca\" member until `mashctl recommission` moves it.",
            zone(result)
        ),
        Request::Dissolve { .. } => dissolution(result),
        Request::Invite(_) | Request::Answer(_) => word(result),
    }
}

pub(crate) fn zone(zone: &Value) -> String {
    let heading = format!(
        "Zone {} \"{}\" ({}{})\nCA valid until {}; controller {} valid until {}",
        word(&zone["id"]),
        word(&zone["name"]),
        word(&zone["type"]),
        if zone["dissolving"] == true { ", dissolving" } else { "" },
        date(&zone["ca"]["expires_at"]),
        word(&zone["controller_id"]),
        date(&zone["controller"]["expires_at"]),
    );
    let members = table(
        ["MEMBER", "STATE", "DEVICE", "VALID UNTIL", "CONNECTION", "LIMITS"],
        &zone["members"],
        |row| {
            let limits: Vec<_> =
                items(&row["limits"]).map(|one| format!("{}: {}", one["endpoint"], limit(one))).collect();
            let expiry = date(&row["certificate"]["expires_at"]);
            [word(&row["id"]), spaced(&row["state"]), device(row), expiry, connection(row), limits.join("; ")]
        },
    );
    let tokens = table(["TOKEN", "HOLDER", "KIND", "MAY", "VALID UNTIL"], &zone["admins"], |row| {
        let end = if row["revoked"] == true { "revoked".into() } else { date(&row["expires_at"]) };
        [word(&row["id"]), word(&row["name"]), word(&row["kind"]), list(&row["permissions"]), end]
    });
    let revoked = table(["REVOKED CERTIFICATE", "MEMBER", "SINCE", "REASON"], &zone["revoked"], |row| {
        [word(&row["serial"]), word(&row["device"]), date(&row["revoked_at"]), spaced(&row["reason"])]
    });
    let wishes = items(&zone["members"])
        .flat_map(|member| items(&member["wishes"]).map(move |wish| json!([member["id"], wish])));
    let wishes = table(["MEMBER", "ENDPOINT", "WANTED", "UNTIL", "TROUBLE"], &wishes.collect(), |row| {
        let (wish, optional) = (
            &row[1],
            |value: &Value, show: fn(&Value) -> String| {
                if value.is_null() { String::new() } else { show(value) }
            },
        );
        let wanted = format!("{} {}", spaced(&wish["subject"]), optional(&wish["milliwatts"], watts));
        [
            word(&row[0]),
            word(&wish["endpoint"]),
            wanted,
            optional(&wish["ends_at"], time),
            optional(&wish["trouble"], word),
        ]
    });
    let unreadable = table(["UNREADABLE MEMBER", "PROBLEM"], &zone["unreadable"], |row| {
        [word(&row["id"]), word(&row["problem"])]
    });
    [heading, members, wishes, unreadable, tokens, revoked].concat()
}

pub(crate) fn removal(removal: &Value) -> String {
    let outcome = match removal["removal"].as_str() {
        Some("done") => "has left the zone",
        _ => {
            "cannot be reached: it is revoked, and `mashctl serve` will tell it to leave when it next appears"
        }
    };
    format!("{} {outcome}", word(&removal["id"]))
}

pub(crate) fn admin(admin: &Value) -> String {
    let (name, id, rights) = (word(&admin["name"]), word(&admin["id"]), list(&admin["permissions"]));
    format!("\"{name}\" is admin {id} until {}, and may: {rights}", date(&admin["expires_at"]))
}

pub(crate) fn announcement(found: &Value) -> String {
    let (kind, address) = (spaced(&found["kind"]), word(&found["addresses"][0]));
    format!("{kind:<15} {address:<21} {}", fields(found, &["kind", "addresses"]))
}

pub(crate) fn event(event: &Value) -> String {
    let details = fields(event, &["time", "event"]);
    format!("{} {} {details}", time(&event["time"]), spaced(&event["event"])).trim_end().into()
}

/// Unix seconds as a date and time in UTC.
pub(crate) fn time(unix: &Value) -> String {
    let text =
        |at: OffsetDateTime| format!("{} {:02}:{:02}:{:02}Z", at.date(), at.hour(), at.minute(), at.second());
    moment(unix).map_or("unknown".into(), text)
}

/// A text without its quotes, or any other value as JSON.
pub(crate) fn word(value: &Value) -> String {
    printable(&value.as_str().map_or_else(|| value.to_string(), Into::into)).into_owned()
}

fn report(report: &Value) -> String {
    let Some(values) = report["values"].as_object() else { return word(&report["reason"]) };
    let line = |(name, value): (&String, &Value)| {
        let states = match (report["feature"].as_str(), name.as_str()) {
            (Some("Status"), "operatingState") => OPERATING_STATES,
            (Some("EnergyControl"), "controlState") => CONTROL_STATES,
            (Some("ChargingSession"), "state") => SESSION_STATES,
            _ => &[],
        };
        let meaning = named(states, value).map(|state| format!(" ({state})")).unwrap_or_default();
        printable(&format!("{} {}.{name} = {value}{meaning}", report["endpoint"], word(&report["feature"])))
            .into_owned()
    };
    values.iter().map(line).collect::<Vec<_>>().join("\n")
}

fn watts(milliwatts: &Value) -> String {
    milliwatts.as_f64().map_or("no limit".into(), |milliwatts| format!("{} W", milliwatts / 1000.0))
}

fn signal(signal: &Value) -> String {
    let kind = word(&signal["signal"]);
    let slots: Vec<_> = items(&signal["slots"]).collect();
    let Some((first, last)) = slots.first().zip(slots.last()) else {
        return format!("no {kind} from this zone");
    };
    let values = || slots.iter().filter_map(|slot| slot["value"].as_i64());
    let range = match values().min().zip(values().max()) {
        Some((least, most)) if kind == "prices" => {
            let currency = signal["currency"].as_str().map(|code| format!(" {code}")).unwrap_or_default();
            format!("{} to {}{currency} per kWh", least as f64 / 1e6, most as f64 / 1e6)
        }
        Some((least, most)) => format!("{} to {}", watts(&least.into()), watts(&most.into())),
        None => "no limit".into(),
    };
    let (start, end) = (time(&first["start_time"]), time(&last["end_time"]));
    format!("{kind} from {start} until {end}: {range} (slots: {})", slots.len())
}

fn plan(plan: &Value) -> String {
    let commitment = named(COMMITMENTS, &plan["commitment"]).unwrap_or("unknown state");
    let energy = plan["total_energy_mwh"].as_f64().unwrap_or_default() / 1e6;
    let slots = table(["FROM", "UNTIL", "PLANNED", "ALLOWED"], &plan["slots"], |slot| {
        [
            time(&slot["start_time"]),
            time(&slot["end_time"]),
            watts(&slot["planned_mw"]),
            watts(&slot["max_mw"]),
        ]
    });
    format!(
        "plan {} version {} ({commitment}), {energy:.1} kWh{slots}",
        plan["plan_id"], plan["plan_version"]
    )
}

fn limit(limit: &Value) -> String {
    let (effective, own) = (watts(&limit["effective_mw"]), watts(&limit["own_mw"]));
    let ours = if own == effective { String::new() } else { format!("; this zone: {own}") };
    format!(
        "{effective} ({}{ours})",
        named(CONTROL_STATES, &limit["control_state"]).unwrap_or("unknown state")
    )
}

fn dissolution(outcome: &Value) -> String {
    match (list(&outcome["untold"]).as_str(), outcome["erased"] == true) {
        ("", _) => "The zone and its keys are erased.".into(),
        (untold, true) => {
            format!("The zone and its keys are erased. These were not told, so reset them: {untold}")
        }
        (untold, false) => format!("The zone stays until `mashctl serve` has told these to leave: {untold}"),
    }
}

fn device(member: &Value) -> String {
    let parts = ["label", "vendor", "product", "serial_number"].map(|key| word(&member[key]));
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(", ")
}

fn connection(member: &Value) -> String {
    match (member["connected"] == true, &member["problem"], &member["last_seen"]) {
        (true, Value::Null, _) => "connected".into(),
        (true, problem, _) => format!("connected, but {}", word(problem)),
        (false, Value::Null, Value::Null) => "never seen".into(),
        (false, Value::Null, seen) => format!("last seen {}", date(seen)),
        (false, problem, _) => word(problem),
    }
}

/// Nothing if there are no rows, and otherwise a blank line first.
fn table<const N: usize>(heading: [&str; N], rows: &Value, cells: impl Fn(&Value) -> [String; N]) -> String {
    let rows: Vec<_> = [heading.map(String::from)].into_iter().chain(items(rows).map(cells)).collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let padded: Vec<_> = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        padded.join("  ").trim_end().to_owned()
    };
    if rows.len() == 1 {
        String::new()
    } else {
        format!("\n\n{}", rows.iter().map(line).collect::<Vec<_>>().join("\n"))
    }
}

fn fields(object: &Value, except: &[&str]) -> String {
    let all = object.as_object().into_iter().flatten();
    let shown = all.filter(|(key, value)| !value.is_null() && !except.contains(&key.as_str()));
    let field = |(key, value): (&String, &Value)| match value {
        Value::String(text) if text.is_empty() || text.contains(' ') => {
            format!("{key}={}", printable(&value.to_string()))
        }
        _ if key.ends_with("_at") => format!("{key}={}", date(value)),
        _ => format!("{key}={}", word(value)),
    };
    shown.map(field).collect::<Vec<_>>().join(" ")
}

fn named(names: &[&'static str], number: &Value) -> Option<&'static str> {
    names.get(usize::try_from(number.as_u64()?).ok()?).copied()
}

fn items(array: &Value) -> impl Iterator<Item = &Value> {
    array.as_array().into_iter().flatten()
}

fn list(array: &Value) -> String {
    items(array).map(word).collect::<Vec<_>>().join(", ")
}

fn spaced(name: &Value) -> String {
    word(name).replace('_', " ")
}

fn date(unix: &Value) -> String {
    moment(unix).map_or("unknown".into(), |at| at.date().to_string())
}

fn moment(unix: &Value) -> Option<OffsetDateTime> {
    OffsetDateTime::from_unix_timestamp(unix.as_i64()?).ok()
}
