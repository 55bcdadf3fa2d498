//! The report for programs. The totals follow the attempts, so that those need not be held.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, Write};
use std::time::Duration;

use mme::priority::ApplicationClass;
use mme::{Nid, RunId, VlanTag};
use serde::{Serialize, Serializer};

use super::Framing;
use super::exchanges::{self, ExchangeJson};
use crate::inspect::sight::Gap;
use crate::words::Mac;
use crate::{Attempt, Summary};

#[derive(Serialize)]
struct AttemptJson<'a> {
    pev_mac: Text<Mac>,
    run_id: Text<RunId>,
    outcome: &'static str,
    reason: &'a str,
    cause: &'static str,
    remedy: &'static str,
    failed: bool,
    late: bool,
    tap: Option<&'static str>,
    gaps: Vec<&'static str>,
    connector: Option<&'a str>,
    evse_mac: Option<Text<Mac>>,
    time: Text<humantime::Rfc3339Timestamp>,
    duration_ms: f64,
    waited_ms: f64,
    first_frame: u64,
    last_frame: u64,
    secure: bool,
    suite: Option<String>,
    attenuation_db: Option<f64>,
    measured_db: Option<f64>,
    parm_req_count: u64,
    parm_cnf_count: u64,
    sounds: usize,
    nid: Option<Text<Nid>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    nmk: Option<String>,
    vlans: Vec<Vlan>,
    chargers: Vec<Charger<'a>>,
    steps: Vec<Step>,
    notes: &'a [String],
}

#[derive(Serialize)]
struct Vlan {
    id: u16,
    priority: u8,
    application_class: Text<ApplicationClass>,
    traffic_class: u8,
}

impl Vlan {
    fn new(tag: &VlanTag) -> Self {
        let (application, traffic_class) = super::classes(*tag);
        Self { id: tag.id(), priority: tag.priority(), application_class: Text(application), traffic_class }
    }
}

#[derive(Serialize)]
struct Charger<'a> {
    mac: Text<Mac>,
    modem: Option<Text<Mac>>,
    attenuation_db: Option<f64>,
    report_frame: Option<u64>,
    num_sounds: Option<u8>,
    atten_groups: Option<&'a [u8]>,
}

#[derive(Serialize)]
struct Step {
    step: &'static str,
    message: &'static str,
    from_frame: u64,
    frame: Option<u64>,
    ms: Option<f64>,
    limit_ms: u128,
    late: bool,
    wrong_run_id: bool,
}

#[derive(Serialize)]
struct Event<'a> {
    time: Text<humantime::Rfc3339Timestamp>,
    connector: &'a str,
    event: &'a str,
    detail: Option<&'a str>,
    pev_mac: Option<Text<Mac>>,
    message: String,
}

#[derive(Serialize)]
struct Totals<'a> {
    frames_total: u64,
    frames_88e1: u64,
    frames_88e1_vlan_tagged: u64,
    frames_malformed: u64,
    frames_shortened: u64,
    frames_duplicate: u64,
    mmtype_counts: BTreeMap<String, u64>,
    modems: BTreeMap<String, &'a str>,
    key_exchanges: Vec<ExchangeJson>,
    key_frames_left_out: u64,
    events: Vec<Event<'a>>,
    warnings: Vec<String>,
}

pub(super) fn attempt(
    out: &mut impl Write,
    framing: &Framing,
    number: u64,
    attempt: &Attempt,
    shows_keys: bool,
) -> io::Result<()> {
    let chargers = attempt.chargers.iter().map(|charger| {
        let report = charger.report.as_ref();
        Charger {
            mac: Text(Mac(charger.mac)),
            modem: attempt.measurement_of(charger.mac).map(|measurement| Text(Mac(measurement.modem))),
            attenuation_db: decibels(report.and_then(|report| report.mean_db())),
            report_frame: report.map(|report| report.frame),
            num_sounds: report.and_then(|report| report.sounds),
            atten_groups: report.map(|report| &report.groups[..]),
        }
    });
    let steps = attempt.steps.iter().map(|step| Step {
        step: step.kind().code,
        message: step.kind().message,
        from_frame: step.from,
        frame: step.end.map(|(frame, _)| frame),
        ms: step.end.map(|(_, took)| millis(took)),
        limit_ms: step.kind().limit.as_millis(),
        late: step.is_late(),
        wrong_run_id: step.has_wrong_run_id,
    });
    let json = AttemptJson {
        pev_mac: Text(Mac(attempt.pev_mac)),
        run_id: Text(attempt.run_id),
        outcome: attempt.outcome.code(),
        reason: &attempt.reason,
        cause: attempt.outcome.cause(),
        remedy: attempt.outcome.remedy(),
        failed: attempt.is_failure(),
        late: attempt.is_late(),
        tap: attempt.sight.tap.code(),
        gaps: attempt.sight.gaps.iter().map(Gap::code).collect(),
        connector: attempt.connector.as_deref(),
        evse_mac: attempt.evse_mac.map(Mac).map(Text),
        time: Text(super::timestamp(attempt)),
        duration_ms: millis(attempt.duration()),
        waited_ms: millis(attempt.answered_request().time - attempt.trace.first().time),
        first_frame: attempt.first_frame,
        last_frame: attempt.trace.last().frame,
        secure: attempt.secure,
        suite: attempt.suite(),
        attenuation_db: decibels(attempt.attenuation_db),
        measured_db: decibels(attempt.measured_db),
        parm_req_count: attempt.trace.requests.captured,
        parm_cnf_count: attempt.trace.confirmations.captured,
        sounds: attempt.sounds().0,
        nid: attempt.key().map(|key| Text(key.nid)),
        nmk: attempt.key().filter(|_| shows_keys).map(|key| hex::encode(key.nmk.expose())),
        vlans: attempt.trace.vlans.iter().map(Vlan::new).collect(),
        chargers: chargers.collect(),
        steps: steps.collect(),
        notes: &attempt.notes,
    };
    element(out, framing, number, &json)
}

pub(super) fn summary(
    out: &mut impl Write,
    framing: &Framing,
    summary: &Summary,
    attempts: u64,
    shows_keys: bool,
) -> io::Result<()> {
    let totals = Totals {
        frames_total: summary.frames_total,
        frames_88e1: summary.frames_88e1,
        frames_88e1_vlan_tagged: summary.frames_88e1_vlan_tagged,
        frames_malformed: summary.frames_malformed,
        frames_shortened: summary.frames_shortened,
        frames_duplicate: summary.frames_duplicate,
        mmtype_counts: summary
            .mmtype_counts
            .iter()
            .map(|(mmtype, &count)| (format!("{:#06x}", mmtype.0), count))
            .collect(),
        modems: summary
            .modems
            .iter()
            .map(|(modem, firmware)| (modem.to_string(), firmware.as_str()))
            .collect(),
        key_exchanges: summary.exchanges.iter().map(|it| exchanges::json(it, shows_keys)).collect(),
        key_frames_left_out: summary.key_frames_left_out,
        events: (summary.journal.iter())
            .map(|entry| Event {
                time: Text(super::entry_time(entry)),
                connector: &entry.connector,
                event: &entry.event,
                detail: entry.detail.as_deref(),
                pev_mac: entry.car.map(Mac).map(Text),
                message: entry.sentence(),
            })
            .collect(),
        warnings: summary.warnings.iter().map(ToString::to_string).collect(),
    };
    end(out, framing, attempts, &totals)
}

/// Writes the element of `attempts` with this number, counted from 1, on a line of its own.
pub(super) fn element(
    out: &mut impl Write,
    framing: &Framing,
    number: u64,
    element: &impl Serialize,
) -> io::Result<()> {
    match number {
        1 => begin(out, framing).and_then(|()| writeln!(out))?,
        _ if framing.is_live => out.write_all(b",")?,
        _ => out.write_all(b",\n")?,
    }
    serde_json::to_writer(&mut *out, element)?;
    if framing.is_live { writeln!(out) } else { Ok(()) }
}

/// Ends `attempts`, and the object with the fields of `totals`.
pub(super) fn end(
    out: &mut impl Write,
    framing: &Framing,
    attempts: u64,
    totals: &impl Serialize,
) -> io::Result<()> {
    if attempts == 0 {
        begin(out, framing)?;
    } else if !framing.is_live {
        writeln!(out)?;
    }
    out.write_all(b"],")?;
    field(out, "error", framing.error.as_deref())?;
    let object = serde_json::to_vec(totals)?;
    out.write_all(&object[1..])?;
    writeln!(out)
}

fn begin(out: &mut impl Write, framing: &Framing) -> io::Result<()> {
    out.write_all(b"{")?;
    field(out, "file", framing.file.as_deref())?;
    out.write_all(b"\"attempts\":[")
}

fn field(out: &mut impl Write, name: &str, text: Option<&str>) -> io::Result<()> {
    text.map_or(Ok(()), |text| write!(out, r#""{name}":{},"#, serde_json::Value::from(text)))
}

pub(super) fn decibels(db: Option<f64>) -> Option<f64> {
    db.map(|db| (db * 100.0).round() / 100.0)
}

pub(super) fn millis(duration: Duration) -> f64 {
    duration.as_micros() as f64 / 1000.0
}

/// A value that is written as the string that it displays as.
pub(super) struct Text<T>(pub(super) T);

impl<T: Display> Serialize for Text<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}
