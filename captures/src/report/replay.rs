//! The findings of a replay.

use std::fmt;
use std::io::{self, Write};

use mme::{MacAddr, RunId};
use serde::Serialize;

use super::json::{self, Text, decibels};
use super::{Framing, timestamp};
use crate::words::Counted;
use crate::{Outcome, Replayed, Summary, Verdict};

/// Writes what a [`Replay`](crate::Replay) finds as text or JSON. It is used like a [`Report`](crate::Report).
pub struct ReplayReport<W: Write> {
    output: W,
    is_json: bool,
    attempts: u64,
    totals: Totals,
    framing: Framing,
}

#[derive(Default, Serialize)]
struct Totals {
    matched: u64,
    recorded_matched: u64,
    missed: u64,
    frames_total: u64,
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct ReplayedJson<'a> {
    pev_mac: Text<MacAddr>,
    run_id: Text<RunId>,
    outcome: &'static str,
    reason: &'a str,
    failed: bool,
    late: bool,
    attenuation_db: Option<f64>,
    reports_too_much: bool,
    time: Text<humantime::Rfc3339Timestamp>,
    first_frame: u64,
    differences: &'a [String],
    recorded: Recorded<'a>,
}

#[derive(Serialize)]
struct Recorded<'a> {
    outcome: &'static str,
    reason: &'a str,
    cause: &'static str,
    remedy: &'static str,
    evse_mac: Option<Text<MacAddr>>,
    attenuation_db: Option<f64>,
    measured_db: Option<f64>,
}

impl<W: Write> ReplayReport<W> {
    /// A report in plain text, whose wording may change.
    pub fn text(output: W) -> Self {
        Self { output, is_json: false, attempts: 0, totals: Totals::default(), framing: Framing::default() }
    }

    /// A report as one JSON object.
    pub fn json(output: W) -> Self {
        Self { is_json: true, ..Self::text(output) }
    }

    /// Makes it the report on one file among many. JSON gets the field `file`, and text a heading.
    #[must_use]
    pub fn among_many(mut self, file: &str) -> Self {
        self.framing.file = Some(file.to_owned());
        self
    }

    /// Notes that the recording could not be read to its end. JSON gets the field `error`.
    pub fn set_error(&mut self, error: &str) {
        self.framing.error = Some(error.to_owned());
    }

    /// Adds the next attempt.
    pub fn add(&mut self, replayed: &Replayed) -> io::Result<()> {
        self.attempts += 1;
        self.totals.matched += u64::from(replayed.verdict == Verdict::Matched);
        self.totals.recorded_matched += u64::from(replayed.recorded.outcome == Outcome::Matched);
        self.totals.missed += u64::from(replayed.is_missed());
        if self.is_json { self.add_json(replayed) } else { self.add_text(replayed) }
    }

    /// Adds the totals, ends the report and flushes it.
    pub fn finish(mut self, summary: &Summary) -> io::Result<()> {
        if self.is_json {
            self.totals.frames_total = summary.frames_total;
            self.totals.warnings = summary.warnings.iter().map(ToString::to_string).collect();
            json::end(&mut self.output, &self.framing, self.attempts, &self.totals)?;
        } else {
            self.framing.heading(&mut self.output, self.attempts)?;
            let (attempts, Totals { matched, recorded_matched, .. }) =
                (Counted(self.attempts, "attempt"), &self.totals);
            writeln!(
                self.output,
                "{attempts}: {matched} matched in replay, {recorded_matched} in the recording."
            )?;
        }
        self.output.flush()
    }

    fn add_text(&mut self, replayed: &Replayed) -> io::Result<()> {
        let (out, recorded) = (&mut self.output, &replayed.recorded);
        self.framing.heading(out, self.attempts - 1)?;
        let at = |db: Option<f64>| db.map_or(String::new(), |db| format!(", {db:.1} dB"));
        let (car, run_id, frame) = (recorded.pev_mac, recorded.run_id, recorded.first_frame);
        writeln!(out, "Attempt {}: car {car}, RunID {run_id}, from frame {frame}", self.attempts)?;
        writeln!(
            out,
            "  recorded  {}{}: {}",
            recorded.outcome.code(),
            at(recorded.attenuation_db),
            recorded.reason
        )?;
        writeln!(
            out,
            "  replayed  {}{}: {}",
            replayed.verdict.code(),
            at(replayed.attenuation_db),
            replayed.reason
        )?;
        if replayed.reports_too_much() {
            writeln!(
                out,
                "  warning   A car may refuse this much attenuation; see `attenuation_offset_db`."
            )?;
        }
        for difference in &replayed.differences {
            writeln!(out, "  differs   {difference}")?;
        }
        writeln!(out)
    }

    fn add_json(&mut self, replayed: &Replayed) -> io::Result<()> {
        let recorded = &replayed.recorded;
        let json = ReplayedJson {
            pev_mac: Text(recorded.pev_mac),
            run_id: Text(recorded.run_id),
            outcome: replayed.verdict.code(),
            reason: &replayed.reason,
            failed: replayed.is_failure(),
            late: replayed.is_late(),
            reports_too_much: replayed.reports_too_much(),
            attenuation_db: decibels(replayed.attenuation_db),
            time: Text(timestamp(recorded)),
            first_frame: recorded.first_frame,
            differences: &replayed.differences,
            recorded: Recorded {
                outcome: recorded.outcome.code(),
                reason: &recorded.reason,
                cause: recorded.outcome.cause(),
                remedy: recorded.outcome.remedy(),
                evse_mac: recorded.evse_mac.map(Text),
                attenuation_db: decibels(recorded.attenuation_db),
                measured_db: decibels(recorded.measured_db),
            },
        };
        json::element(&mut self.output, &self.framing, self.attempts, &json)
    }
}

impl<W: Write> fmt::Debug for ReplayReport<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReplayReport").field("attempts", &self.attempts).finish_non_exhaustive()
    }
}
