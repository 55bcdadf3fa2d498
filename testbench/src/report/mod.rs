//! The outcomes of a run for programs and for people. It serves `evse-agent test`, and is no part of the
//! stable API.

mod html;
mod junit;
mod ladder;

use std::fmt;
use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::Path;
use std::time::Duration;

use serde_json::{Value, json};
use textfile::printable;

use crate::{Outcome, Verdict};

/// What every report says of itself.
pub const DISCLAIMER: &str = "The conformance cases are second-hand: they follow public transcriptions of \
    ISO 15118-5, not the standard itself. This report is no certificate.";
const JSON_VERSION: u32 = 1;
const VERDICTS: [Verdict; 4] = [Verdict::Pass, Verdict::Fail, Verdict::Inconclusive, Verdict::Skip];

/// A finished run. It prints as its totals.
#[derive(Debug)]
pub struct Report {
    /// The charger's command line, or its interface.
    pub charger: String,
    /// How long the run took.
    pub duration: Duration,
    /// One for each case.
    pub outcomes: Vec<Outcome>,
}

impl Report {
    /// How many cases have this verdict.
    pub fn count(&self, verdict: Verdict) -> usize {
        self.outcomes.iter().filter(|outcome| outcome.verdict == verdict).count()
    }

    /// The report as one object.
    pub fn json(&self) -> Value {
        let case = |outcome: &Outcome| {
            json!({
                "name": outcome.name,
                "suite": outcome.suite,
                "verdict": outcome.verdict.name(),
                "reason": outcome.explanation(),
                "rule": outcome.rule,
                "source": outcome.source,
                "seconds": outcome.duration.as_millis() as f64 / 1e3,
                "pcap": outcome.files.as_ref().map(|[pcap, _]| pcap.to_string_lossy()),
                "output": outcome.files.as_ref().map(|[_, output]| output.to_string_lossy()),
            })
        };
        let totals: serde_json::Map<_, _> =
            VERDICTS.iter().map(|it| (it.name().into(), self.count(*it).into())).collect();
        json!({
            "version": JSON_VERSION,
            "charger": self.charger,
            "note": DISCLAIMER,
            "seconds": self.duration.as_millis() as f64 / 1e3,
            "totals": totals,
            "cases": self.outcomes.iter().map(case).collect::<Vec<_>>(),
        })
    }

    /// The report as JUnit XML.
    pub fn junit(&self) -> String {
        junit::Junit(self).to_string()
    }

    /// The report as one web page.
    pub fn html(&self) -> String {
        html::Page(self).to_string()
    }

    /// The names of the suites, in their order.
    fn suites(&self) -> Vec<&str> {
        let mut suites = Vec::new();
        for outcome in &self.outcomes {
            if !suites.contains(&outcome.suite.as_str()) {
                suites.push(&outcome.suite);
            }
        }
        suites
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [passed, failed, inconclusive, skipped] = VERDICTS.map(|verdict| self.count(verdict));
        let seconds = self.duration.as_secs_f64();
        write!(
            f,
            "{passed} passed, {failed} failed, {inconclusive} inconclusive and {skipped} skipped, in {seconds:.1} s"
        )
    }
}

/// Writes the pcap and the charger's output of a case that went wrong into `folder`. Of one that passed, it
/// removes those that an earlier run left.
pub fn keep_evidence(outcome: &mut Outcome, folder: &Path) -> io::Result<()> {
    let files = ["pcapng", "log"].map(|extension| folder.join(format!("{}.{extension}", outcome.name)));
    if !has_evidence(outcome) {
        files.iter().for_each(|stale| drop(fs::remove_file(stale)));
        outcome.trace = Vec::new();
        outcome.output = Vec::new();
        return Ok(());
    }
    fs::create_dir_all(folder)?;
    outcome.write_pcap(BufWriter::new(File::create(&files[0])?))?;
    fs::write(&files[1], &outcome.output)?;
    outcome.files = Some(files);
    Ok(())
}

/// The lines for a terminal: one for a case that passed, and all that is known for one that went wrong.
pub fn lines(outcome: &Outcome) -> Vec<String> {
    let mut lines = vec![format!("{:<4} {}", outcome.verdict.name().to_uppercase(), outcome.name)];
    let mut details = Vec::new();
    if outcome.verdict != Verdict::Pass && !outcome.is_echo {
        details.push(outcome.reason.clone());
    }
    if outcome.verdict == Verdict::Fail && !outcome.is_echo {
        details.push(format!("Rule: {}", outcome.rule));
        details.push(format!("Source: {}", outcome.source));
    }
    details.extend(outcome.notes.iter().filter(|_| !outcome.is_echo).cloned());
    details.extend(
        outcome
            .files
            .iter()
            .map(|[pcap, output]| format!("Kept: {} and {}", pcap.display(), output.display())),
    );
    lines.extend(details.iter().map(|detail| format!("     {detail}")));
    lines.iter().map(|line| printable(line).into_owned()).collect()
}

fn has_evidence(outcome: &Outcome) -> bool {
    matches!(outcome.verdict, Verdict::Fail | Verdict::Inconclusive) && !outcome.is_echo
}

/// The end of the charger's output, with nothing that could steer a terminal or break a document.
fn output_text(outcome: &Outcome) -> String {
    const SHOWN: usize = 32 << 10;
    let start = outcome.output.len().saturating_sub(SHOWN);
    let text = String::from_utf8_lossy(&outcome.output[start..]).replace('\t', "    ");
    let lines = text.lines().map(|line| format!("{}\n", printable(line)));
    (start > 0)
        .then(|| "[The beginning is in the case's log file.]\n".to_owned())
        .into_iter()
        .chain(lines)
        .collect()
}
