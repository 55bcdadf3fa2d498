//! The file of `doctor --report`: all that is needed to build a simulated model of this modem.

use std::io::{self, Write};
use std::time::Instant;

use serde::Serialize;

use super::finding::Finding;

/// An examination takes a few hundred. On a busy line, the later ones are left out.
const MAX_FRAMES: usize = 10_000;
const FORMAT: u8 = 1;

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Direction {
    Sent,
    Received,
}

/// Every frame of the examination, with its keys blanked.
pub(super) struct Transcript {
    origin: Instant,
    frames: Vec<Entry>,
}

#[derive(Serialize)]
struct Entry {
    time_s: f64,
    direction: Direction,
    hex: String,
}

#[derive(Serialize)]
struct Report<'a> {
    /// It stands first, so that the file is known by its start.
    doctor_report: u8,
    agent: &'static str,
    kernel: &'a str,
    interface: &'a str,
    findings: &'a [Finding],
    frames: &'a [Entry],
}

impl Transcript {
    pub(super) fn new() -> Self {
        Self { origin: Instant::now(), frames: Vec::new() }
    }

    pub(super) fn add(&mut self, direction: Direction, frame: &[u8]) {
        if self.frames.len() < MAX_FRAMES {
            let mut frame = frame.to_vec();
            mme::blank_keys(&mut frame);
            let time_s = self.origin.elapsed().as_micros() as f64 / 1e6;
            self.frames.push(Entry { time_s, direction, hex: hex::encode(frame) });
        }
    }

    pub(super) fn save(&self, file: impl Write, interface: &str, findings: &[Finding]) -> io::Result<()> {
        let kernel = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
        let report = Report {
            doctor_report: FORMAT,
            agent: env!("CARGO_PKG_VERSION"),
            kernel: kernel.trim(),
            interface,
            findings,
            frames: &self.frames,
        };
        let mut file = io::BufWriter::new(file);
        serde_json::to_writer_pretty(&mut file, &report)?;
        writeln!(file)?;
        file.flush()
    }
}
