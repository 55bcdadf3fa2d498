//! `--ef-from`: the charger's side of the pilot, so that the cars see its E/F steps.

use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;

use serde::Deserialize;
use slac::Pilot;
use tokio::sync::mpsc;

use crate::lines::LineBuffer;

const MAX_LINE_BYTES: usize = 16 << 10;
const QUEUED_SIGNALS: usize = 64;

/// What a charger does to its pilot.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Signal {
    /// It holds the pilot in E or F until it says otherwise.
    Hold(Pilot),
    Release,
    /// It asks its controller, whose part we play, for a whole step.
    Step,
}

#[derive(Deserialize)]
struct EventLine {
    event: String,
    connector: Option<String>,
}

/// Each signal comes with the connector's name, if the line has one.
pub(super) fn follow(path: Option<PathBuf>) -> mpsc::Receiver<(Option<String>, Signal)> {
    let (sender, receiver) = mpsc::channel(QUEUED_SIGNALS);
    // Opening a named pipe waits for its writer, so this has a thread of its own.
    if let Some(path) = path {
        std::thread::spawn(move || {
            let input: io::Result<Box<dyn Read>> = if path.as_os_str() == "-" {
                Ok(Box::new(io::stdin()))
            } else {
                File::open(&path).map(|file| Box::new(file) as _)
            };
            if let Err(error) = input.and_then(|input| read(input, &sender)) {
                log::warn!("cannot read {}, so the cars see no E/F step: {error}", path.display());
            }
        });
    }
    receiver
}

fn read(mut input: impl Read, sender: &mpsc::Sender<(Option<String>, Signal)>) -> io::Result<()> {
    let mut lines = LineBuffer::new(MAX_LINE_BYTES);
    let mut chunk = [0; 4096];
    loop {
        let length = input.read(&mut chunk)?;
        lines.push(if length == 0 { b"\n" } else { &chunk[..length] });
        while let Some(line) = lines.next_line() {
            if let Some(signal) = line.ok().and_then(|line| parse(&line)) {
                sender.blocking_send(signal).map_err(io::Error::other)?;
            }
        }
        if length == 0 {
            return Ok(());
        }
    }
}

/// Other lines are the charger's own business.
fn parse(line: &str) -> Option<(Option<String>, Signal)> {
    if let Ok(EventLine { event, connector }) = serde_json::from_str(line) {
        return (event == slac::Event::EfStepRequested.name()).then_some((connector, Signal::Step));
    }
    let (name, state) = match line.split_whitespace().collect::<Vec<_>>()[..] {
        [state] => (None, state),
        [name, state] => (Some(name.to_owned()), state),
        _ => return None,
    };
    let state = state.parse().ok()?;
    Some((name, if matches!(state, Pilot::E | Pilot::F) { Signal::Hold(state) } else { Signal::Release }))
}
