//! Lets chargers start a few at a time. Starting is what costs, and would delay the cases under way.

use std::num::NonZero;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

/// Starts are this far apart, and up to the longer time while the processors are busy with other work.
const START_GAP: Duration = Duration::from_millis(25);
const LONGEST_START_GAP: Duration = Duration::from_millis(250);

pub(super) struct Gate {
    cores: usize,
    turn: Mutex<()>,
    starting: AtomicUsize,
}

/// Held until the charger has started. There is one for each processor.
pub(super) struct Permit<'a>(&'a AtomicUsize);

impl Gate {
    pub(super) fn new() -> Self {
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        Self { cores, turn: Mutex::new(()), starting: AtomicUsize::new(0) }
    }

    pub(super) fn pass(&self, stop: &AtomicBool) -> Permit<'_> {
        let _turn = self.turn.lock();
        let began = Instant::now();
        while !stop.load(Ordering::Relaxed) {
            thread::sleep(START_GAP);
            let has_room = self.starting.load(Ordering::Relaxed) < self.cores;
            if has_room && (began.elapsed() >= LONGEST_START_GAP || !self.is_crowded()) {
                break;
            }
        }
        self.starting.fetch_add(1, Ordering::Relaxed);
        Permit(&self.starting)
    }

    /// Whether more than two threads, besides this one, want each processor right now.
    fn is_crowded(&self) -> bool {
        let load = std::fs::read_to_string("/proc/loadavg").unwrap_or_default();
        let running = load.split([' ', '/']).nth(3).and_then(|count| count.parse::<usize>().ok());
        running.is_some_and(|running| running > 2 * self.cores + 1)
    }
}

impl Drop for Permit<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}
