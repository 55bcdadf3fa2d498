//! The report as JUnit XML, which GitHub's actions and GitLab read.

use std::fmt;

use captures::page::Escaped;
use textfile::printable;

use super::{DISCLAIMER, Report, has_evidence, output_text};
use crate::{Outcome, Verdict};

pub(super) struct Junit<'a>(pub(super) &'a Report);

impl fmt::Display for Junit<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let all: Vec<&Outcome> = self.0.outcomes.iter().collect();
        writeln!(f, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
        let seconds = self.0.duration.as_secs_f64();
        writeln!(f, r#"<testsuites name="evse-agent test" {} time="{seconds:.3}">"#, counts(&all))?;
        for suite in self.0.suites() {
            let members: Vec<&Outcome> =
                all.iter().copied().filter(|outcome| outcome.suite == suite).collect();
            let seconds: f64 = members.iter().map(|outcome| outcome.duration.as_secs_f64()).sum();
            writeln!(
                f,
                r#"  <testsuite name="{}" {} time="{seconds:.3}">"#,
                attribute(suite),
                counts(&members)
            )?;
            writeln!(
                f,
                r#"    <properties><property name="note" value="{}"/></properties>"#,
                attribute(DISCLAIMER)
            )?;
            members.iter().try_for_each(|outcome| case(f, outcome))?;
            writeln!(f, "  </testsuite>")?;
        }
        writeln!(f, "</testsuites>")
    }
}

/// JUnit has no verdict of inconclusive. Such a case does not fail the run, so it counts as skipped.
fn counts(outcomes: &[&Outcome]) -> String {
    let count = |verdict| outcomes.iter().filter(|outcome| outcome.verdict == verdict).count();
    let skipped = count(Verdict::Skip) + count(Verdict::Inconclusive);
    format!(
        r#"tests="{}" failures="{}" errors="0" skipped="{skipped}""#,
        outcomes.len(),
        count(Verdict::Fail)
    )
}

fn case(f: &mut fmt::Formatter<'_>, outcome: &Outcome) -> fmt::Result {
    let (name, suite, seconds) =
        (attribute(&outcome.name), attribute(&outcome.suite), outcome.duration.as_secs_f64());
    write!(f, r#"    <testcase name="{name}" classname="{suite}" time="{seconds:.3}">"#)?;
    let (reason, explanation) = (attribute(&outcome.reason), attribute(&outcome.explanation()));
    match outcome.verdict {
        Verdict::Pass => {}
        Verdict::Fail => write!(f, r#"<failure message="{reason}">{explanation}</failure>"#)?,
        Verdict::Skip => write!(f, r#"<skipped message="{reason}"/>"#)?,
        Verdict::Inconclusive => write!(f, r#"<skipped message="Inconclusive: {reason}"/>"#)?,
    }
    if has_evidence(outcome) {
        write!(f, "<system-out>{}</system-out>", text(&output_text(outcome)))?;
    }
    writeln!(f, "</testcase>")
}

fn attribute(value: &str) -> String {
    text(&printable(value))
}

/// XML forbids two characters besides the control characters.
fn text(value: &str) -> String {
    Escaped(&value.replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")).to_string()
}
