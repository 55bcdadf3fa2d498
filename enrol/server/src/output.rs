//! What the program prints and logs.

use std::fmt::{self, Display};
use std::io::{self, Write};

use anyhow::{Result, bail};
use enrol::DeviceCode;
use serde::Serialize;

/// The other end of the pipe is closed, as `head` does when it has seen enough.
#[derive(Debug)]
pub(crate) struct ReaderLeft;

impl Display for ReaderLeft {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("nobody reads the output")
    }
}

impl std::error::Error for ReaderLeft {}

pub(crate) fn line(text: impl Display) -> Result<()> {
    writeln!(io::stdout(), "{text}").map_err(|error| {
        if error.kind() == io::ErrorKind::BrokenPipe { ReaderLeft.into() } else { error.into() }
    })
}

pub(crate) fn row(row: &(impl Display + Serialize), json: bool) -> Result<()> {
    line(textfile::printable(&if json { serde_json::to_string(row)? } else { row.to_string() }))
}

/// Lists devices. It is an error if the one that was asked for is not there.
pub(crate) fn rows(rows: &[impl Display + Serialize], asked: Option<&DeviceCode>, json: bool) -> Result<()> {
    match asked {
        Some(device) if rows.is_empty() => bail!("{device} is not known here"),
        _ => rows.iter().try_for_each(|each| row(each, json)),
    }
}

/// A moment in Unix seconds, for people.
pub(crate) fn moment(seconds: i64) -> String {
    let time = crate::pki::at(seconds);
    format!("{} {:02}:{:02}:{:02} UTC", time.date(), time.hour(), time.minute(), time.second())
}

/// Logs a recurring job's failure when it begins, changes or ends, and not each time.
pub(crate) struct Trouble {
    job: &'static str,
    last: Option<String>,
}

impl Trouble {
    pub(crate) fn new(job: &'static str) -> Self {
        Self { job, last: None }
    }

    pub(crate) fn watch<T>(&mut self, outcome: Result<T>) -> Option<T> {
        let problem = outcome.as_ref().err().map(|error| format!("{error:#}"));
        match &problem {
            _ if problem == self.last => {}
            Some(problem) => log::warn!("{} fails, and will be tried again: {problem}", self.job),
            None => log::info!("{} works again", self.job),
        }
        self.last = problem;
        outcome.ok()
    }
}
