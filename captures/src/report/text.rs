//! The report for a terminal.

use std::io::{self, Write};

use super::{Tally, exchanges, facts, timestamp, totals};
use crate::words::Span;
use crate::{Attempt, Summary};

pub(super) fn attempt(
    out: &mut impl Write,
    number: u64,
    attempt: &Attempt,
    shows_keys: bool,
) -> io::Result<()> {
    let (first, last) = (attempt.first_frame, attempt.trace.last().frame);
    writeln!(
        out,
        "Attempt {number}: {} ({}, frames {first} to {last})",
        attempt.outcome.code(),
        timestamp(attempt)
    )?;
    writeln!(out, "  {}", attempt.reason)?;
    for (label, value) in facts(attempt, shows_keys) {
        writeln!(out, "  {label:<8} {value}")?;
    }
    for step in &attempt.steps {
        match step.end {
            Some((_, took)) => write!(out, "    {:<23}{:>8}", step.label, Span(took))?,
            None => write!(out, "    {:<23}{:>8}", step.label, "never")?,
        }
        writeln!(out, "  limit {:>7}{}", Span(step.limit), if step.is_late() { "  LATE" } else { "" })?;
    }
    for note in &attempt.notes {
        writeln!(out, "  note     {note}")?;
    }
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
    totals(summary, tally).iter().try_for_each(|line| writeln!(out, "{line}"))
}
