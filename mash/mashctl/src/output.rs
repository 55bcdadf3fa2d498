//! Results on stdout, and the log on stderr.

use std::io::{self, Write};
use std::sync::mpsc::{self, SyncSender};

use log::{Level, LevelFilter, Log, Metadata, Record};
use serde_json::Value;
use textfile::printable;

use crate::failure::{Failure, Outcome};

/// While nobody reads stderr, lines beyond these are dropped.
const LOG_BACKLOG: usize = 1024;

/// Prints `result` as JSON, or as `text` words it. It waits for the reader, so whoever holds the zone calls it
/// from another thread.
pub(crate) fn print(json: bool, result: &Value, text: impl FnOnce(&Value) -> String) -> Outcome {
    let lines = if json { printable(&result.to_string()).into_owned() } else { text(result) };
    writeln!(io::stdout(), "{lines}").map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => Failure::OutputClosed,
        _ => Failure::Failed(format!("cannot write the result: {error}")),
    })
}

/// A thread writes the log, so that a full pipe holds up no command. [`Log::flush`] waits for it.
pub(crate) fn start_logging(verbose: bool) {
    let (sender, entries) = mpsc::sync_channel(LOG_BACKLOG);
    std::thread::spawn(move || {
        for entry in entries {
            match entry {
                Entry::Line(line) => drop(writeln!(io::stderr(), "{line}")),
                Entry::Flush(done) => drop(done),
            }
        }
    });
    if log::set_logger(Box::leak(Box::new(Stderr(sender)))).is_ok() {
        log::set_max_level(if verbose { LevelFilter::Debug } else { LevelFilter::Info });
    }
}

enum Entry {
    Line(String),
    /// Dropping it tells the sender that all before it is written.
    Flush(mpsc::Sender<()>),
}

struct Stderr(SyncSender<Entry>);

impl Log for Stderr {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with("mash")
    }

    fn log(&self, record: &Record<'_>) {
        if self.enabled(record.metadata()) {
            let level = if record.level() == Level::Warn { "warning" } else { record.level().as_str() };
            let line = format!("{}: {}", level.to_lowercase(), printable(&record.args().to_string()));
            let _ = self.0.try_send(Entry::Line(line));
        }
    }

    fn flush(&self) {
        let (done, written) = mpsc::channel();
        if self.0.send(Entry::Flush(done)).is_ok() {
            let _ = written.recv();
        }
    }
}
