//! What came of a case.

use std::fmt;
use std::io::{self, Write};
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use slac::Instant;

use crate::Case;

/// How a case ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// The charger did what the case expects.
    Pass,
    /// It did not, or it broke a safety rule, crashed or flooded.
    Fail,
    /// The case is not for this charger, or cannot run at this bench.
    Skip,
    /// The bench could not do its own part, so nothing is known of the charger's.
    Inconclusive,
}

impl Verdict {
    /// A stable name in lower case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Pass => "pass",
            Self::Fail => "fail",
            Self::Skip => "skip",
            Self::Inconclusive => "inconclusive",
        }
    }
}

/// The verdict on one case, with its evidence. It prints as one line.
#[derive(Clone)]
#[non_exhaustive]
pub struct Outcome {
    /// The case's name.
    pub name: String,
    /// The case's suite.
    pub suite: String,
    /// The rule that was tested or, if a safety rule was broken, that one.
    pub rule: String,
    /// Where the rule comes from.
    pub source: String,
    /// How the case ended.
    pub verdict: Verdict,
    /// Why. For a failure: what was expected, what came, and when.
    pub reason: String,
    /// What else a reader should know.
    pub notes: Vec<String>,
    /// How long the case ran, by its own clock.
    pub duration: Duration,
    pub(crate) began: SystemTime,
    pub(crate) trace: Vec<Entry>,
    pub(crate) output: Vec<u8>,
    /// Whether the verdict could be otherwise had the bench been more punctual.
    pub(crate) depends_on_time: bool,
    /// The case could not begin, for a reason that another outcome has the evidence of.
    pub(crate) is_echo: bool,
    /// Where the frames and the output were kept.
    pub(crate) files: Option<[PathBuf; 2]>,
}

/// One thing that passed between the bench and the charger.
#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) time: Instant,
    pub(crate) what: Traffic,
}

#[derive(Clone)]
pub(crate) enum Traffic {
    ToCharger(Vec<u8>),
    FromCharger(Vec<u8>),
    /// A change of the pilot, an event, or something that the bench did.
    Note(String),
}

impl Outcome {
    pub(crate) fn new(case: &Case, verdict: Verdict, reason: String) -> Self {
        Self {
            name: case.name().into(),
            suite: case.suite().into(),
            rule: case.title().into(),
            source: case.source().into(),
            verdict,
            reason,
            notes: Vec::new(),
            duration: Duration::ZERO,
            began: SystemTime::UNIX_EPOCH,
            trace: Vec::new(),
            output: Vec::new(),
            depends_on_time: false,
            is_echo: false,
            files: None,
        }
    }

    /// Writes the frames at the bench's interface as pcapng, keys included.
    ///
    /// # Errors
    /// Those of `output`.
    pub fn write_pcap(&self, output: impl Write) -> io::Result<()> {
        let mut writer = captures::Writer::new(output)?;
        let interface = writer.add_interface("bench")?;
        for entry in &self.trace {
            if let Traffic::ToCharger(frame) | Traffic::FromCharger(frame) = &entry.what {
                writer.write(interface, self.began + (entry.time - Instant::ZERO), frame)?;
            }
        }
        writer.flush()
    }

    /// The reason with all that goes with it: for a failure the rule and its source, and the notes.
    pub(crate) fn explanation(&self) -> String {
        let rule = format!("Rule: {} Source: {}.", self.rule, self.source);
        let rule = (self.verdict == Verdict::Fail).then_some(&rule);
        let parts: Vec<&str> =
            [&self.reason].into_iter().chain(rule).chain(&self.notes).map(String::as_str).collect();
        parts.join(" ")
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}: {}", self.verdict.name(), self.name, self.explanation())
    }
}

// The frames hold keys.
impl fmt::Debug for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
