//! Log lines on stderr.

use std::io::Write;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use log::{Level, LevelFilter, Log, Metadata, Record};

use crate::report::printable;

/// Lines that may wait for a slow stderr. Further ones are counted and dropped.
const QUEUED_LINES: usize = 128;
const FLUSH_TIME: Duration = Duration::from_millis(500);

static LOGGER: Logger =
    Logger { detached: AtomicBool::new(false), queue: OnceLock::new(), dropped: AtomicU32::new(0) };

pub(crate) fn init(verbosity: u8) {
    if log::set_logger(&LOGGER).is_ok() {
        log::set_max_level(match verbosity {
            0 => LevelFilter::Info,
            1 => LevelFilter::Debug,
            _ => LevelFilter::Trace,
        });
    }
}

/// From now on a thread of its own writes the lines, so that a full stderr holds up nobody.
pub(crate) fn detach() {
    LOGGER.detached.store(true, Ordering::Relaxed);
}

struct Logger {
    detached: AtomicBool,
    queue: OnceLock<SyncSender<Entry>>,
    dropped: AtomicU32,
}

enum Entry {
    Line(String),
    Flush(SyncSender<()>),
}

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        // Other people's crates narrate packets, and might print secrets while they do.
        let ours = ["evse_agent", "mash", "enrol", "keystore", "slac", "sim", "captures"];
        ours.iter().any(|name| metadata.target().starts_with(name))
            || log::max_level() > Level::Info && metadata.level() <= Level::Warn
    }

    fn log(&self, record: &Record<'_>) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let level = match record.level() {
            Level::Error => "error",
            Level::Warn => "warning",
            Level::Info => "info",
            Level::Debug | Level::Trace => "debug",
        };
        let line = format!("{level}: {}\n", printable(&record.args().to_string()));
        if !self.detached.load(Ordering::Relaxed) {
            write_line(&line);
        } else if self.queue.get_or_init(start_writer).try_send(Entry::Line(line)).is_err() {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }

    fn flush(&self) {
        let (done, written) = sync_channel(1);
        if self.queue.get().is_some_and(|queue| queue.try_send(Entry::Flush(done)).is_ok()) {
            let _ = written.recv_timeout(FLUSH_TIME);
        }
    }
}

fn start_writer() -> SyncSender<Entry> {
    let (queue, entries) = sync_channel(QUEUED_LINES);
    // Without the thread the queue reads as closed, and lines are dropped.
    let _ = std::thread::Builder::new().name("log".into()).spawn(|| write_entries(entries));
    queue
}

fn write_entries(entries: Receiver<Entry>) {
    for entry in entries {
        match entry {
            Entry::Line(line) => write_line(&line),
            Entry::Flush(done) => drop(done.send(())),
        }
        let dropped = LOGGER.dropped.swap(0, Ordering::Relaxed);
        if dropped > 0 {
            write_line(&format!("warning: {dropped} log lines were dropped because stderr was full\n"));
        }
    }
}

fn write_line(line: &str) {
    // There is nowhere left to report that stderr is broken.
    let _ = std::io::stderr().write_all(line.as_bytes());
}
