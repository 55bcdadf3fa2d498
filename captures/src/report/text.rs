//! The report for a terminal.

use std::io::{self, Write};

use super::{Tally, exchanges, facts, timestamp, totals};
use crate::inspect::sight::Tap;
use crate::words::Span;
use crate::{Attempt, Outcome, Summary};

/// `last_tap` is that of the attempt before, which is not told again.
pub(super) fn attempt(
    out: &mut impl Write,
    number: u64,
    attempt: &Attempt,
    last_tap: Option<Tap>,
    shows_keys: bool,
) -> io::Result<()> {
    let (gaps, verdict) = attempt.gaps_and_verdict();
    if !gaps.is_empty() {
        writeln!(out, "{gaps} {}", attempt.sight.tap)?;
    } else if last_tap != Some(attempt.sight.tap) {
        writeln!(out, "{}", attempt.sight.tap)?;
    }
    heading(out, number, attempt)?;
    writeln!(out, "\n  {verdict}")?;
    if attempt.outcome != Outcome::Matched {
        writeln!(out, "  cause    {}\n  remedy   {}", attempt.outcome.cause(), attempt.outcome.remedy())?;
    }
    for (label, value) in facts(attempt, shows_keys) {
        out.write_all(b"  ")?;
        padded(out, label, 8)?;
        writeln!(out, " {value}")?;
    }
    for step in &attempt.steps {
        let kind = step.kind();
        out.write_all(b"    ")?;
        padded(out, kind.label, 23)?;
        padded(out, kind.message, 24)?;
        match step.end {
            Some((frame, took)) => {
                write!(out, "{:>8}  limit {:>7}  frame {frame}", Span(took), Span(kind.limit))?
            }
            None => write!(out, "   never  limit {:>7}  after frame {}", Span(kind.limit), step.from)?,
        }
        out.write_all(if step.has_wrong_run_id { b"  WRONG RunID" } else { b"" })?;
        out.write_all(if step.is_late() { b"  LATE\n" } else { b"\n" })?;
    }
    for note in &attempt.notes {
        writeln!(out, "  note     {note}")?;
    }
    writeln!(out)
}

/// One line, for an attempt among thousands.
pub(super) fn brief(out: &mut impl Write, number: u64, attempt: &Attempt) -> io::Result<()> {
    heading(out, number, attempt)?;
    write!(out, " {}", attempt.reason)?;
    attempt.notes.iter().try_for_each(|note| write!(out, " {note}"))?;
    writeln!(out)
}

pub(super) fn summary(
    out: &mut impl Write,
    summary: &Summary,
    tally: Tally,
    shows_keys: bool,
) -> io::Result<()> {
    for (number, exchange) in (1..).zip(&summary.exchanges) {
        exchanges::text(out, number, exchange, shows_keys)?;
    }
    for (connector, entries) in super::journals(summary) {
        writeln!(out, "Connector {connector}:")?;
        for entry in entries {
            writeln!(out, "  {}  {}", super::entry_time(entry), entry.sentence())?;
        }
        writeln!(out)?;
    }
    totals(summary, tally).iter().try_for_each(|line| writeln!(out, "{line}"))
}

fn heading(out: &mut impl Write, number: u64, attempt: &Attempt) -> io::Result<()> {
    write!(out, "Attempt {number}")?;
    attempt.connector.iter().try_for_each(|name| write!(out, " on {name}"))?;
    let (outcome, first, last) = (attempt.outcome.code(), attempt.first_frame, attempt.trace.last().frame);
    write!(out, ": {outcome} ({}, frames {first} to {last})", timestamp(attempt))
}

/// The formatter pads a character at a time, which is slow enough to show in a long report.
fn padded(out: &mut impl Write, text: &str, width: usize) -> io::Result<()> {
    out.write_all(text.as_bytes())?;
    out.write_all(&[b' '; 32][..width.saturating_sub(text.len())])
}
