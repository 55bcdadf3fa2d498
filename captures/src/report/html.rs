//! The report as one web page.

use std::io::{self, Write};

use super::ladder::Ladder;
use super::page::{Escaped, Plot, head};
use super::{Tally, exchanges, facts, timestamp, totals};
use crate::words::Span;
use crate::{Attempt, Outcome, Summary};

/// A browser copes with this many, and the page is held in memory until its totals are known.
const MAX_ATTEMPTS: u64 = 500;

pub(super) struct Page {
    title: String,
    index: Vec<u8>,
    sections: Vec<u8>,
}

impl Page {
    pub(super) fn new(title: &str) -> Self {
        Self { title: title.to_owned(), index: Vec::new(), sections: Vec::new() }
    }

    pub(super) fn add(&mut self, number: u64, attempt: &Attempt, shows_keys: bool) -> io::Result<()> {
        if number > MAX_ATTEMPTS {
            return Ok(());
        }
        let outcome = outcome(attempt);
        let db =
            attempt.attenuation_db.or(attempt.measured_db).map_or(String::new(), |db| format!("{db:.1}"));
        writeln!(
            self.index,
            r##"<tr><td><a href="#attempt-{number}">{number}</a><td>{}<td>{outcome}<td class="number">{db}"##,
            attempt.pev_mac
        )?;

        section(&mut self.sections, number, &format!("Attempt {number}"), attempt, shows_keys)
    }

    pub(super) fn write(
        self,
        out: &mut impl Write,
        summary: &Summary,
        tally: Tally,
        shows_keys: bool,
    ) -> io::Result<()> {
        out.write_all(head(&self.title).as_bytes())?;
        for line in totals(summary, tally) {
            writeln!(out, "<p>{}</p>", Escaped(&line))?;
        }
        for warning in &summary.warnings {
            writeln!(out, r#"<p class="bad">Warning: {}.</p>"#, Escaped(&warning.to_string()))?;
        }
        if tally.attempts > MAX_ATTEMPTS {
            writeln!(out, r#"<p class="bad">This page shows only the first {MAX_ATTEMPTS} attempts.</p>"#)?;
        }
        if tally.attempts > 1 {
            writeln!(out, r#"<section><table><tr><th>#<th>Car<th>Outcome<th class="number">dB"#)?;
            out.write_all(&self.index)?;
            writeln!(out, "</table></section>")?;
        }
        for (connector, entries) in super::journals(summary) {
            writeln!(out, "<section><h2>Connector {}</h2><table>", Escaped(connector))?;
            for entry in entries {
                let class = if entry.is_fault() { "bad" } else { "" };
                let (time, sentence) = (super::entry_time(entry), entry.sentence());
                writeln!(out, r#"<tr><td class="{class}"><small>{time}</small>{}"#, Escaped(&sentence))?;
            }
            writeln!(out, "</table></section>")?;
        }
        out.write_all(&self.sections)?;
        for (number, exchange) in (1..).zip(&summary.exchanges) {
            writeln!(out, "<section><h2>{}</h2><dl>", Escaped(&exchanges::heading(number, exchange)))?;
            for (label, value) in exchanges::facts(exchange, shows_keys) {
                writeln!(out, "<dt>{label}<dd>{}", Escaped(&value))?;
            }
            writeln!(out, "</dl></section>")?;
        }
        writeln!(out, "</html>")
    }
}

pub(super) fn section(
    out: &mut impl Write,
    number: u64,
    title: &str,
    attempt: &Attempt,
    shows_keys: bool,
) -> io::Result<()> {
    let (gaps, verdict) = attempt.gaps_and_verdict();
    let connector = attempt.connector.as_ref().map_or(String::new(), |name| format!(" on {name}"));
    writeln!(
        out,
        r#"<section id="attempt-{number}"><h2>{}{}: {}</h2>"#,
        Escaped(title),
        Escaped(&connector),
        outcome(attempt)
    )?;
    let class = if gaps.is_empty() { "soft" } else { "gap" };
    writeln!(out, r#"<p class="{class}">{} {}</p>"#, Escaped(gaps), attempt.sight.tap)?;
    writeln!(out, r#"<p>{}</p><div class="columns"><div><dl>"#, Escaped(verdict))?;
    if attempt.outcome != Outcome::Matched {
        let (cause, remedy) = (attempt.outcome.cause(), attempt.outcome.remedy());
        writeln!(out, "<dt>cause<dd>{}<dt>remedy<dd>{}", Escaped(cause), Escaped(remedy))?;
    }
    let (first, last) = (attempt.first_frame, attempt.trace.last().frame);
    writeln!(out, "<dt>time<dd>{}, frames {first} to {last}", timestamp(attempt))?;
    let notes = attempt.notes.iter().map(|note| ("note", note.clone()));
    for (label, value) in facts(attempt, shows_keys).into_iter().chain(notes) {
        writeln!(out, "<dt>{label}<dd>{}", Escaped(&value))?;
    }
    writeln!(out, "</dl>")?;
    steps(out, attempt)?;
    writeln!(out, "</div><div>{}", Ladder::new(attempt))?;
    plot(out, attempt)?;
    writeln!(out, "</div></div></section>")
}

fn outcome(attempt: &Attempt) -> String {
    let class = match attempt.outcome {
        Outcome::Matched => "good",
        _ if attempt.is_failure() => "bad",
        _ => "soft",
    };
    format!(r#"<span class="{class}">{}</span>"#, attempt.outcome.code().replace('_', " "))
}

fn steps(out: &mut impl Write, attempt: &Attempt) -> io::Result<()> {
    if attempt.steps.is_empty() {
        return Ok(());
    }
    writeln!(out, r#"<table class="steps"><tr><th>Step<th class="number">Took<th class="number">Limit"#)?;
    for step in &attempt.steps {
        let (class, took) = match step.end {
            Some((_, took)) if step.is_late() => ("bad", format!("late: {}", Span(took))),
            Some((_, took)) if step.has_wrong_run_id => ("bad", Span(took).to_string()),
            Some((_, took)) => ("", Span(took).to_string()),
            None => ("bad", "never".to_owned()),
        };
        let frame = step.end.map_or(String::new(), |(frame, _)| format!(", frame {frame}"));
        let remark = if step.has_wrong_run_id { ", wrong RunID" } else { "" };
        let kind = step.kind();
        write!(
            out,
            r#"<tr class="{class}"><td>{}<small>{}{frame}{remark}</small>"#,
            kind.message, kind.label
        )?;
        writeln!(out, r#"<td class="number">{took}<td class="number">{}"#, Span(kind.limit))?;
    }
    writeln!(out, "</table>")
}

fn plot(out: &mut impl Write, attempt: &Attempt) -> io::Result<()> {
    let reported = attempt.chargers.iter().filter_map(|charger| {
        let groups = &charger.report.as_ref().filter(|report| !report.groups.is_empty())?.groups;
        Some((format!("reported by {}", charger.mac), groups.iter().copied().map(f64::from).collect()))
    });
    let measured =
        attempt.measurements.iter().map(|it| (format!("measured by {}", it.modem), it.groups().collect()));
    let series: Vec<_> = reported.chain(measured).collect();
    if series.is_empty() { Ok(()) } else { writeln!(out, "{}", Plot(&series)) }
}
