//! The report for programs. The totals follow the attempts, so that those need not be held.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, Write};
use std::time::Duration;

use mme::priority::ApplicationClass;
use mme::{MacAddr, Nid, RunId, VlanTag};
use serde::{Serialize, Serializer};

use super::exchanges::{self, ExchangeJson};
use crate::{Attempt, Summary};

#[derive(Serialize)]
struct AttemptJson<'a> {
    pev_mac: Text<MacAddr>,
    run_id: Text<RunId>,
    outcome: &'static str,
    reason: &'a str,
    evse_mac: Option<Text<MacAddr>>,
    time: Text<humantime::Rfc3339Timestamp>,
    duration_ms: f64,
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
    mac: Text<MacAddr>,
    attenuation_db: Option<f64>,
    report_frame: Option<u64>,
    num_sounds: Option<u8>,
    atten_groups: Option<&'a [u8]>,
}

#[derive(Serialize)]
struct Step {
    step: &'static str,
    frame: Option<u64>,
    ms: Option<f64>,
    limit_ms: u128,
    late: bool,
}

#[derive(Serialize)]
struct Totals<'a> {
    frames_total: u64,
    frames_88e1: u64,
    frames_88e1_vlan_tagged: u64,
    frames_malformed: u64,
    frames_duplicate: u64,
    mmtype_counts: BTreeMap<String, u64>,
    modems: BTreeMap<String, &'a str>,
    key_exchanges: Vec<ExchangeJson>,
    key_frames_left_out: u64,
    warnings: Vec<String>,
}

pub(super) fn attempt(
    out: &mut impl Write,
    number: u64,
    attempt: &Attempt,
    shows_keys: bool,
) -> io::Result<()> {
    let chargers = attempt.chargers.iter().map(|charger| {
        let report = charger.report.as_ref();
        Charger {
            mac: Text(charger.mac),
            attenuation_db: decibels(report.and_then(|report| report.mean_db())),
            report_frame: report.map(|report| report.frame),
            num_sounds: report.map(|report| report.sounds),
            atten_groups: report.map(|report| &report.groups[..]),
        }
    });
    let steps = attempt.steps.iter().map(|step| Step {
        step: step.code,
        frame: step.end.map(|(frame, _)| frame),
        ms: step.end.map(|(_, took)| millis(took)),
        limit_ms: step.limit.as_millis(),
        late: step.is_late(),
    });
    let json = AttemptJson {
        pev_mac: Text(attempt.pev_mac),
        run_id: Text(attempt.run_id),
        outcome: attempt.outcome.code(),
        reason: &attempt.reason,
        evse_mac: attempt.evse_mac.map(Text),
        time: Text(super::timestamp(attempt)),
        duration_ms: millis(attempt.duration()),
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
    element(out, number, &json)
}

pub(super) fn summary(
    out: &mut impl Write,
    summary: &Summary,
    attempts: u64,
    shows_keys: bool,
) -> io::Result<()> {
    let totals = Totals {
        frames_total: summary.frames_total,
        frames_88e1: summary.frames_88e1,
        frames_88e1_vlan_tagged: summary.frames_88e1_vlan_tagged,
        frames_malformed: summary.frames_malformed,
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
        warnings: summary.warnings.iter().map(ToString::to_string).collect(),
    };
    end(out, attempts, &totals)
}

/// Writes the element of `attempts` with this number, counted from 1, on a line of its own.
pub(super) fn element(out: &mut impl Write, number: u64, element: &impl Serialize) -> io::Result<()> {
    out.write_all(if number == 1 { b"{\"attempts\":[\n" } else { b",\n" })?;
    Ok(serde_json::to_writer(out, element)?)
}

/// Ends `attempts`, and the object with the fields of `totals`.
pub(super) fn end(out: &mut impl Write, attempts: u64, totals: &impl Serialize) -> io::Result<()> {
    out.write_all(if attempts == 0 { b"{\"attempts\":[]," } else { b"\n]," })?;
    let object = serde_json::to_vec(totals)?;
    out.write_all(&object[1..])?;
    writeln!(out)
}

pub(super) fn decibels(db: Option<f64>) -> Option<f64> {
    db.map(|db| (db * 100.0).round() / 100.0)
}

fn millis(duration: Duration) -> f64 {
    duration.as_micros() as f64 / 1000.0
}

/// A value that is written as the string that it displays as.
pub(super) struct Text<T>(pub(super) T);

impl<T: Display> Serialize for Text<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}
