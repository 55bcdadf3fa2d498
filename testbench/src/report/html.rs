//! The report as one web page.

use std::fmt;

use captures::page::{Escaped, head};
use textfile::printable;

use super::ladder::Ladder;
use super::{DISCLAIMER, Report, has_evidence, output_text};
use crate::{Outcome, Verdict};

const STYLE: &str = "<style>
pre { margin: .4rem 0; max-height: 30rem; overflow: auto; white-space: pre-wrap; font-size: .8rem; }
.case { display: grid; grid-template-columns: 6.2rem 1fr; padding: .25rem 0; border-top: 1px solid var(--line); }
.case small { display: block; color: var(--soft); }
</style>";

pub(super) struct Page<'a>(pub(super) &'a Report);

impl fmt::Display for Page<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let report = self.0;
        let is_good = report.count(Verdict::Fail) == 0 && report.count(Verdict::Pass) > 0;
        writeln!(f, "{}{STYLE}", head("SLAC test report"))?;
        writeln!(f, r#"<p class="{}"><b>{report}</b></p>"#, if is_good { "good" } else { "bad" })?;
        writeln!(f, "<p>Charger: <code>{}</code></p>", text(&report.charger))?;
        writeln!(f, r#"<p class="soft">{DISCLAIMER}</p>"#)?;
        let numbered = || report.outcomes.iter().enumerate();
        let troubled: Vec<_> = numbered().filter(|(_, outcome)| has_evidence(outcome)).collect();
        if troubled.len() > 1 {
            writeln!(f, "<section><h2>What went wrong</h2>")?;
            troubled.iter().try_for_each(|(number, outcome)| row(f, *number, outcome))?;
            writeln!(f, "</section>")?;
        }
        troubled.iter().try_for_each(|(number, outcome)| section(f, *number, outcome))?;
        for suite in report.suites() {
            let members: Vec<_> = numbered().filter(|(_, outcome)| outcome.suite == suite).collect();
            let passed = members.iter().filter(|(_, outcome)| outcome.verdict == Verdict::Pass).count();
            writeln!(f, "<section><h2>{}: {passed} of {} passed</h2>", text(suite), members.len())?;
            members.iter().try_for_each(|(number, outcome)| row(f, *number, outcome))?;
            writeln!(f, "</section>")?;
        }
        writeln!(f, "</html>")
    }
}

fn row(f: &mut fmt::Formatter<'_>, number: usize, outcome: &Outcome) -> fmt::Result {
    let name = text(&outcome.name);
    let name = if has_evidence(outcome) { format!(r##"<a href="#case-{number}">{name}</a>"##) } else { name };
    let about = if has_evidence(outcome) { outcome.rule.clone() } else { outcome.explanation() };
    writeln!(
        f,
        r#"<div class="case">{}<span>{name}<small>{}</small></span></div>"#,
        verdict(outcome),
        text(&about)
    )
}

fn section(f: &mut fmt::Formatter<'_>, number: usize, outcome: &Outcome) -> fmt::Result {
    writeln!(f, r#"<section id="case-{number}"><h2>{}: {}</h2>"#, text(&outcome.name), verdict(outcome))?;
    writeln!(f, r#"<p>{}</p><div class="columns"><div><dl>"#, text(&outcome.reason))?;
    writeln!(f, "<dt>rule<dd>{}<dt>source<dd>{}", text(&outcome.rule), text(&outcome.source))?;
    outcome.notes.iter().try_for_each(|note| writeln!(f, "<dt>note<dd>{}", text(note)))?;
    for (label, path) in ["frames", "output"].iter().zip(outcome.files.iter().flatten()) {
        writeln!(f, "<dt>{label}<dd>{}", text(&path.to_string_lossy()))?;
    }
    writeln!(f, "</dl>")?;
    if !outcome.output.is_empty() {
        let output = output_text(outcome);
        writeln!(
            f,
            "<details open><summary>The charger's output</summary><pre>{}</pre></details>",
            Escaped(&output)
        )?;
    }
    writeln!(f, "</div><div>{}</div></div></section>", Ladder::new(outcome))
}

fn verdict(outcome: &Outcome) -> String {
    let class = match outcome.verdict {
        Verdict::Pass => "good",
        Verdict::Fail => "bad",
        Verdict::Skip => "soft",
        Verdict::Inconclusive => "s1",
    };
    format!(r#"<span class="{class}">{}</span>"#, outcome.verdict.name())
}

fn text(value: &str) -> String {
    Escaped(&printable(value)).to_string()
}
