//! Findings for people and programs, written attempt by attempt.

mod exchanges;
mod html;
mod json;
mod ladder;
#[doc(hidden)]
pub mod page;
mod replay;
mod text;

pub use replay::ReplayReport;

use std::fmt;
use std::io::{self, Write};

use mme::priority::{ApplicationClass, GREEN_PHY_CLASSES, traffic_class};

use crate::words::Counted;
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

    /// Adds the next attempt.
    pub fn add(&mut self, attempt: &Attempt) -> io::Result<()> {
        self.tally.attempts += 1;
        self.tally.matched += u64::from(attempt.outcome == Outcome::Matched);
        let (output, number) = (&mut self.output, self.tally.attempts);
        match &mut self.form {
            Form::Text => text::attempt(output, number, attempt, self.shows_keys),
            Form::Json => json::attempt(output, number, attempt, self.shows_keys),
            Form::Html(page) => page.add(number, attempt, self.shows_keys),
        }
    }

    /// Adds the totals, ends the report and flushes it.
    pub fn finish(mut self, summary: &Summary) -> io::Result<()> {
        match self.form {
            Form::Text => text::summary(&mut self.output, summary, self.tally, self.shows_keys)?,
            Form::Json => json::summary(&mut self.output, summary, self.tally.attempts, self.shows_keys)?,
            Form::Html(page) => page.write(&mut self.output, summary, self.tally, self.shows_keys)?,
        }
        self.output.flush()
    }

    fn new(output: W, form: Form) -> Self {
        Self { output, form, shows_keys: false, tally: Tally::default() }
    }
}

impl<W: Write> fmt::Debug for Report<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Report").field("attempts", &self.tally.attempts).finish_non_exhaustive()
    }
}

/// Who took part in an attempt, as labels and values.
fn facts(attempt: &Attempt, shows_keys: bool) -> Vec<(&'static str, String)> {
    let mut facts = vec![("car", format!("{}, RunID {}", attempt.pev_mac, attempt.run_id))];
    if attempt.secure {
        let suite = attempt.suite().map_or(String::new(), |suite| format!(" with {suite}"));
        facts.push(("security", format!("Secure SLAC{suite}; signatures are not checked here")));
    }
    for charger in &attempt.chargers {
        let is_chosen =
            attempt.chargers.len() > 1 && attempt.charger().is_some_and(|chosen| chosen.mac == charger.mac);
        let chosen = if is_chosen && attempt.outcome == Outcome::Matched { " (chosen)" } else { "" };
        facts.push(
            match charger.report.as_ref().and_then(|report| Some((report.mean_db()?, report.sounds))) {
                Some((db, sounds)) => (
                    "charger",
                    format!(
                        "{}{chosen} reported {db:.1} dB from {}",
                        charger.mac,
                        Counted(sounds.into(), "sound")
                    ),
                ),
                None => ("charger", format!("{}{chosen}", charger.mac)),
            },
        );
    }
    for measurement in &attempt.measurements {
        let (db, profiles) = (measurement.mean_db(), Counted(measurement.profiles.into(), "profile"));
        facts.push(("modem", format!("{} measured {db:.1} dB in {profiles}", measurement.modem)));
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
            facts.push((
                "key",
                if attempt.secure { "encrypted to the car" } else { "blanked in the recording" }.to_owned(),
            ));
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
    let mut lines = vec![format!("{attempts} in {frames}, {} of them HomePlug.", summary.frames_88e1)];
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
    lines.extend(summary.modems.iter().map(|(modem, firmware)| format!("Modem {modem} runs {firmware}.")));
    lines
}

pub(crate) fn timestamp(attempt: &Attempt) -> humantime::Rfc3339Timestamp {
    humantime::format_rfc3339_millis(attempt.time)
}
