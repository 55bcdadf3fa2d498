//! Findings for people and programs, written attempt by attempt.

mod exchanges;
mod fleet;
mod html;
mod json;
mod ladder;
mod makers;
#[doc(hidden)]
pub mod page;
mod replay;
mod text;

pub use fleet::Fleet;
pub use replay::ReplayReport;

use std::collections::BTreeMap;
use std::fmt;
use std::io::{self, Write};

use mme::priority::{ApplicationClass, GREEN_PHY_CLASSES, traffic_class};

use crate::inspect::seen::What;
use crate::inspect::sight::Tap;
use crate::journal::Entry;
use crate::words::{Counted, Mac};
use crate::{Attempt, Outcome, Summary};

/// Writes what an [`Inspector`](crate::Inspector) finds as text, JSON or a web page.
///
/// Call [`add`](Self::add) for each attempt and then [`finish`](Self::finish). The writes are
/// small, so buffer the output.
pub struct Report<W: Write> {
    output: W,
    form: Form,
    shows_keys: bool,
    tally: Tally,
    framing: Framing,
    last_tap: Option<Tap>,
}

/// How a report stands in its output.
#[derive(Default)]
struct Framing {
    /// Set for one file among many.
    file: Option<String>,
    is_live: bool,
    /// Why the recording could not be read to its end.
    error: Option<String>,
}

enum Form {
    Text,
    Json,
    Html(html::Page),
}

#[derive(Clone, Copy, Default)]
struct Tally {
    attempts: u64,
    matched: u64,
}

impl<W: Write> Report<W> {
    /// A report in plain text, whose wording may change.
    pub fn text(output: W) -> Self {
        Self::new(output, Form::Text)
    }

    /// A report as one JSON object.
    pub fn json(output: W) -> Self {
        Self::new(output, Form::Json)
    }

    /// A report as one web page that loads nothing else. It shows the first 500 attempts.
    pub fn html(output: W, title: &str) -> Self {
        Self::new(output, Form::Html(html::Page::new(title)))
    }

    /// Sets whether network keys are written. They are not unless asked for.
    #[must_use]
    pub fn show_keys(self, shows_keys: bool) -> Self {
        Self { shows_keys, ..self }
    }

    /// Makes it the report on one file among many. JSON gets the field `file`. Text gets a heading, and
    /// only one line for an attempt that neither failed nor was late.
    #[must_use]
    pub fn among_many(mut self, file: &str) -> Self {
        self.framing.file = Some(file.to_owned());
        self
    }

    /// Makes each attempt end its line and flush the output, for a reader who waits for it.
    #[must_use]
    pub fn live(mut self) -> Self {
        self.framing.is_live = true;
        self
    }

    /// Notes that the recording could not be read to its end. JSON gets the field `error`.
    pub fn set_error(&mut self, error: &str) {
        self.framing.error = Some(error.to_owned());
    }

    /// Adds the next attempt.
    pub fn add(&mut self, attempt: &Attempt) -> io::Result<()> {
        self.tally.attempts += 1;
        self.tally.matched += u64::from(attempt.outcome == Outcome::Matched);
        let (output, number) = (&mut self.output, self.tally.attempts);
        match &mut self.form {
            Form::Text => {
                self.framing.heading(output, number - 1)?;
                if self.framing.file.is_some() && !attempt.is_failure() && !attempt.is_late() {
                    text::brief(output, number, attempt)?;
                } else {
                    let last_tap = self.last_tap.replace(attempt.sight.tap);
                    text::attempt(output, number, attempt, last_tap, self.shows_keys)?;
                }
            }
            Form::Json => json::attempt(output, &self.framing, number, attempt, self.shows_keys)?,
            Form::Html(page) => page.add(number, attempt, self.shows_keys)?,
        }
        if self.framing.is_live { output.flush() } else { Ok(()) }
    }

    /// Adds the totals, ends the report and flushes it.
    pub fn finish(mut self, summary: &Summary) -> io::Result<()> {
        match self.form {
            Form::Text => {
                self.framing.heading(&mut self.output, self.tally.attempts)?;
                text::summary(&mut self.output, summary, self.tally, self.shows_keys)?;
                if self.framing.error.is_some() {
                    writeln!(self.output, "The rest of the recording could not be read.")?;
                }
            }
            Form::Json => {
                json::summary(&mut self.output, &self.framing, summary, self.tally.attempts, self.shows_keys)?
            }
            Form::Html(page) => page.write(&mut self.output, summary, self.tally, self.shows_keys)?,
        }
        self.output.flush()
    }

    fn new(output: W, form: Form) -> Self {
        Self {
            output,
            form,
            shows_keys: false,
            tally: Tally::default(),
            framing: Framing::default(),
            last_tap: None,
        }
    }
}

impl Framing {
    /// Names the file, if nothing of it has been written.
    fn heading(&self, out: &mut impl Write, attempts_written: u64) -> io::Result<()> {
        let file = self.file.as_ref().filter(|_| attempts_written == 0);
        file.map_or(Ok(()), |file| writeln!(out, "== {}", textfile::printable(file)))
    }
}

impl<W: Write> fmt::Debug for Report<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Report").field("attempts", &self.tally.attempts).finish_non_exhaustive()
    }
}

/// Who took part in an attempt, as labels and values.
fn facts(attempt: &Attempt, shows_keys: bool) -> Vec<(&'static str, String)> {
    let mut facts = vec![("car", format!("{}, RunID {}", Mac(attempt.pev_mac), attempt.run_id))];
    if attempt.secure {
        let suite = attempt.suite().map_or(String::new(), |suite| format!(" with {suite}"));
        facts.push(("security", format!("Secure SLAC{suite}; signatures are not checked here")));
    }
    for charger in &attempt.chargers {
        let is_chosen =
            attempt.chargers.len() > 1 && attempt.charger().is_some_and(|chosen| chosen.mac == charger.mac);
        let chosen = if is_chosen && attempt.outcome == Outcome::Matched { " (chosen)" } else { "" };
        facts.push(
            match charger.report.as_ref().and_then(|report| Some((report.mean_db()?, report.sounds?))) {
                Some((db, sounds)) => (
                    "charger",
                    format!(
                        "{}{chosen} reported {db:.1} dB from {}",
                        Mac(charger.mac),
                        Counted(sounds.into(), "sound")
                    ),
                ),
                None => ("charger", format!("{}{chosen}", charger.mac)),
            },
        );
    }
    for measurement in &attempt.measurements {
        let (db, profiles) = (measurement.mean_db(), Counted(measurement.profiles.into(), "profile"));
        let has_choice = attempt.measurements.len() > 1 || attempt.chargers.len() > 1;
        let owner =
            measurement.charger.filter(|_| has_choice).map_or(String::new(), |it| format!(" for {it}"));
        facts.push(("modem", format!("{} measured {db:.1} dB in {profiles}{owner}", Mac(measurement.modem))));
    }
    if !attempt.trace.vlans.is_empty() {
        let describe = |tag: &mme::VlanTag| {
            let (application, traffic) = classes(*tag);
            format!("{} with priority {} ({application}, traffic class {traffic})", tag.id(), tag.priority())
        };
        facts.push(("VLAN", attempt.trace.vlans.iter().map(describe).collect::<Vec<_>>().join(", ")));
    }
    match attempt.key() {
        Some(key) if shows_keys => {
            facts.push(("key", format!("NID {}, NMK {}", key.nid, hex::encode(key.nmk.expose()))))
        }
        Some(key) => facts.push(("key", format!("NID {}, NMK hidden", key.nid))),
        None if attempt.outcome == Outcome::Matched => {
            let key = attempt.frames(|what| matches!(what, What::MatchConfirmation { .. })).next();
            let why = match key {
                None => "not in the recording",
                Some(_) if attempt.secure => "encrypted to the car",
                Some(key) if key.cut.is_some() => "cut off by the capture",
                Some(_) => "blanked in the recording",
            };
            facts.push(("key", why.to_owned()));
        }
        None => {}
    }
    facts
}

/// What a tag's priority stands for, and which of Green PHY's four traffic classes carries it.
fn classes(tag: mme::VlanTag) -> (ApplicationClass, u8) {
    let classes = ApplicationClass::from_user_priority(tag.priority())
        .zip(traffic_class(tag.priority(), GREEN_PHY_CLASSES));
    classes.expect("a tag's priority has three bits")
}

/// The totals of a recording, in sentences.
fn totals(summary: &Summary, tally: Tally) -> Vec<String> {
    let attempts = match tally.attempts {
        0 => "No SLAC attempt".to_owned(),
        count => format!("{}, {} matched,", Counted(count, "attempt"), tally.matched),
    };
    let frames = Counted(summary.frames_total, "frame");
    let mut lines: Vec<_> = standing_faults(summary).collect();
    lines.push(format!("{attempts} in {frames}, {} of them HomePlug.", summary.frames_88e1));
    if summary.frames_shortened > 0 {
        lines.push(format!("The capture cut {}.", Counted(summary.frames_shortened, "HomePlug frame")));
    }
    if summary.frames_duplicate > 0 {
        lines.push(format!("Left out: {} captured twice.", Counted(summary.frames_duplicate, "frame")));
    }
    if let Some((frame, fault)) = &summary.first_malformed {
        let malformed = Counted(summary.frames_malformed, "malformed frame");
        lines.push(format!("Left out: {malformed}. The first is frame {frame}: {fault}."));
    }
    if summary.key_frames_left_out > 0 {
        lines.push(format!(
            "Left out: {} of further key exchanges.",
            Counted(summary.key_frames_left_out, "frame")
        ));
    }
    lines.extend(
        summary
            .modems
            .iter()
            .map(|(modem, firmware)| format!("Modem {modem} runs {}.", textfile::printable(firmware))),
    );
    lines
}

pub(crate) fn timestamp(attempt: &Attempt) -> humantime::Rfc3339Timestamp {
    humantime::format_rfc3339_millis(attempt.time)
}

/// What the flight recorders noted, by connector.
fn journals(summary: &Summary) -> BTreeMap<&str, Vec<&Entry>> {
    let mut journals = BTreeMap::<_, Vec<_>>::new();
    summary
        .journal
        .iter()
        .for_each(|entry| journals.entry(entry.connector.as_str()).or_default().push(entry));
    journals
}

/// The faults from which a connector's modem had not recovered when the recording ended.
fn standing_faults(summary: &Summary) -> impl Iterator<Item = String> {
    journals(summary).into_iter().filter_map(|(connector, entries)| {
        let last = entries.iter().rfind(|entry| entry.is_fault() || entry.is_recovery())?;
        let advice = "Run `evse-agent doctor` on its interface.";
        last.is_fault().then(|| format!("Connector {connector} cannot match. {} {advice}", last.sentence()))
    })
}

fn entry_time(entry: &Entry) -> humantime::Rfc3339Timestamp {
    humantime::format_rfc3339_millis(std::time::SystemTime::UNIX_EPOCH + entry.time)
}
