//! The summary of many recordings.

mod group;
mod tables;

use std::collections::BTreeMap;
use std::fmt;
use std::io::{self, Write};
use std::time::Duration;

use mme::MacAddr;
use serde_json::{Value, json};

use super::json::millis;
use super::makers::Maker;
use super::page::{Escaped, head};
use crate::inspect::steps::KINDS;
use crate::words::Counted;
use crate::{Attempt, Outcome, Replayed, Summary, Verdict};
use group::{Group, Groups, Sample};

/// The upper ends of the bands into which attenuations are sorted. The last band is open.
const BANDS_DB: [f64; 6] = [10.0, 20.0, 30.0, 40.0, 50.0, 60.0];
/// Further unreadable files, and further attempts for the page, are only counted.
const MAX_LISTED: u64 = 100;

/// Sums up the attempts of many recordings in bounded memory: outcomes by car maker, charger and
/// firmware, attenuation, and slow steps.
///
/// For each recording call [`add`](Self::add) with each attempt, and then [`end_file`](Self::end_file).
#[derive(Default)]
pub struct Fleet {
    files: u64,
    files_without_attempt: u64,
    files_unreadable: u64,
    errors: Vec<(String, String)>,
    total: Group,
    attempts_with_gaps: u64,
    by_maker: Groups<Maker>,
    by_charger: Groups<Option<MacAddr>>,
    by_firmware: Groups<Option<String>>,
    /// The present file's attempts by charger and modem. A modem may tell its firmware only at the end.
    by_modem: Groups<(Option<MacAddr>, Option<MacAddr>)>,
    bands: [u64; BANDS_DB.len() + 1],
    steps: BTreeMap<usize, StepTimes>,
    /// The first attempts that failed or were late, drawn for the page.
    sections: Vec<u8>,
    troubled: u64,
    /// Whether the outcomes are our charger's in a replay.
    is_replay: bool,
}

#[derive(Default)]
struct StepTimes {
    count: u64,
    late: u64,
    total: Duration,
    slowest: Duration,
    slowest_file: String,
    slowest_frame: u64,
}

impl Fleet {
    /// An empty summary.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an attempt of the recording `file`.
    pub fn add(&mut self, file: &str, attempt: &Attempt) {
        let sample = Sample {
            outcome: attempt.outcome.code(),
            is_matched: attempt.outcome == Outcome::Matched,
            is_failure: attempt.is_failure(),
            is_late: attempt.is_late(),
            db: attempt.attenuation_db.filter(|_| !attempt.is_faint),
        };
        self.count(attempt, &sample);
        if sample.is_matched || sample.is_failure {
            self.time_steps(file, attempt);
        }
        if sample.is_failure || sample.is_late {
            self.troubled += 1;
            if self.troubled <= MAX_LISTED {
                let title = format!("{file}, frame {}", attempt.first_frame);
                // Writing to memory cannot fail.
                let _ = super::html::section(&mut self.sections, self.troubled, &title, attempt, false);
            }
        }
    }

    /// Adds what our charger made of an attempt.
    pub fn add_replayed(&mut self, replayed: &Replayed) {
        let sample = Sample {
            outcome: replayed.verdict.code(),
            is_matched: replayed.verdict == Verdict::Matched,
            is_failure: replayed.is_failure(),
            is_late: replayed.is_late(),
            db: replayed.attenuation_db.filter(|_| !replayed.recorded.is_faint),
        };
        self.is_replay = true;
        self.count(&replayed.recorded, &sample);
    }

    /// Ends the recording whose attempts were added last.
    pub fn end_file(&mut self, summary: &Summary) {
        self.files += 1;
        let by_modem = std::mem::take(&mut self.by_modem);
        self.files_without_attempt += u64::from(by_modem.iter().next().is_none());
        for (key, group) in by_modem.iter() {
            let firmware = key.and_then(|&(charger, modem)| summary.firmware(charger, modem));
            self.by_firmware.get(firmware.map(str::to_owned)).merge(group);
        }
    }

    /// Notes a file that could not be read, or not to its end.
    pub fn add_error(&mut self, file: &str, error: &str) {
        self.files_unreadable += 1;
        if self.files_unreadable <= MAX_LISTED {
            self.errors.push((file.to_owned(), error.to_owned()));
        }
    }

    /// Writes the summary as plain text, whose wording may change.
    pub fn write_text(&self, mut output: impl Write) -> io::Result<()> {
        self.totals().iter().try_for_each(|line| writeln!(output, "{line}"))?;
        tables::all(self).iter().try_for_each(|table| table.write_text(&mut output))?;
        output.flush()
    }

    /// Writes the summary as one JSON object.
    pub fn write_json(&self, output: impl Write) -> io::Result<()> {
        let steps = self.steps.iter().map(|(&index, times)| {
            json!({
                "step": KINDS[index].code, "message": KINDS[index].message, "count": times.count,
                "late": times.late, "mean_ms": millis(times.mean()), "max_ms": millis(times.slowest),
                "limit_ms": millis(KINDS[index].limit), "file": times.slowest_file, "frame": times.slowest_frame,
            })
        });
        let bands = self.bands.iter().enumerate();
        let bands = bands.map(|(index, count)| json!({"below_db": BANDS_DB.get(index), "attempts": count}));
        let mut object = self.total.json();
        object.extend([
            ("files", json!(self.files)),
            ("files_without_attempt", json!(self.files_without_attempt)),
            ("files_unreadable", json!(self.files_unreadable)),
            ("by_car_maker", self.by_maker.json(Maker::to_string)),
            ("by_charger", self.by_charger.json(known)),
            ("by_firmware", self.by_firmware.json(known)),
            ("attenuation", bands.collect::<Value>()),
            ("steps", steps.collect::<Value>()),
        ]);
        Ok(serde_json::to_writer(output, &object)?)
    }

    /// Writes the summary as one web page that loads nothing else, with the first 100 attempts that
    /// failed or were late. It shows no key.
    pub fn write_html(&self, mut output: impl Write, title: &str) -> io::Result<()> {
        output.write_all(head(title).as_bytes())?;
        self.totals().iter().try_for_each(|line| writeln!(output, "<p>{}</p>", Escaped(line)))?;
        tables::all(self).iter().try_for_each(|table| table.write_html(&mut output))?;
        if self.troubled > 0 {
            let (shown, all) = (self.troubled.min(MAX_LISTED), Counted(self.troubled, "attempt"));
            writeln!(output, "<h1>Failed or late</h1><p>{shown} of {all}.</p>")?;
        }
        output.write_all(&self.sections)?;
        writeln!(output, "</html>")?;
        output.flush()
    }

    fn count(&mut self, attempt: &Attempt, sample: &Sample) {
        // A neighbour's car counts for the charger that overheard it, and an unanswered one too.
        let charger =
            attempt.charger().map(|charger| charger.mac).or(attempt.local_charger).or(attempt.evse_mac);
        let modem = attempt.measurement().map(|measurement| measurement.modem);
        self.total.add(sample);
        self.attempts_with_gaps += u64::from(!attempt.sight.gaps.is_empty());
        self.by_maker.get(Maker::of(attempt)).add(sample);
        self.by_charger.get(charger).add(sample);
        self.by_modem.get((charger, modem)).add(sample);
        if let Some(db) = sample.db {
            self.bands[BANDS_DB.partition_point(|&bound| bound <= db)] += 1;
        }
    }

    fn time_steps(&mut self, file: &str, attempt: &Attempt) {
        for step in &attempt.steps {
            let Some((frame, took)) = step.end else { continue };
            let times = self.steps.entry(step.index).or_default();
            times.count += 1;
            times.late += u64::from(step.is_late());
            times.total = times.total.saturating_add(took);
            if took > times.slowest || times.count == 1 {
                times.slowest = took;
                times.slowest_frame = frame;
                file.clone_into(&mut times.slowest_file);
            }
        }
    }

    fn totals(&self) -> Vec<String> {
        let Group { attempts, matched, failed, late, .. } = self.total;
        let mut lines = vec![format!(
            "{} in {}: {matched} matched, {failed} failed, {} neither; {late} late.",
            Counted(attempts, "attempt"),
            Counted(self.files, "recording"),
            attempts - matched - failed
        )];
        let remarks = [
            (self.attempts_with_gaps, "attempt", "The capture missed part of"),
            (self.files_without_attempt, "recording", "There is no attempt in"),
            (self.files_unreadable, "file", "Reading failed for"),
        ];
        let remarks = remarks.into_iter().filter(|(count, ..)| *count > 0);
        lines.extend(remarks.map(|(count, noun, start)| format!("{start} {}.", Counted(count, noun))));
        lines
    }
}

impl StepTimes {
    fn mean(&self) -> Duration {
        self.total.div_f64(self.count as f64)
    }
}

impl fmt::Debug for Fleet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fleet").field("files", &self.files).finish_non_exhaustive()
    }
}

fn known(name: &Option<impl ToString>) -> String {
    name.as_ref().map_or_else(|| "unknown".to_owned(), ToString::to_string)
}
