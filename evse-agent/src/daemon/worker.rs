//! Threads that get a moment to finish when the agent stops.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use super::priority;
use crate::{Context, Outcome};

/// A thread that takes longer, such as one stuck on a full pipe, ends with the process.
const FINISHING_TIME: Duration = Duration::from_secs(1);

/// Each thread holds a sender, on which nothing is ever sent: the channel closes when all have ended.
pub(super) struct Workers {
    running: Sender<()>,
    all_ended: Receiver<()>,
}

impl Default for Workers {
    fn default() -> Self {
        let (running, all_ended) = channel();
        Self { running, all_ended }
    }
}

impl Workers {
    pub(super) fn spawn(&mut self, name: &str, work: impl FnOnce() + Send + 'static) -> Outcome {
        let running = self.running.clone();
        let thread = std::thread::Builder::new().name(name.into()).spawn(move || {
            work();
            drop(running);
        });
        thread.map(drop).context(format_args!("cannot start a thread for {name}"))
    }

    /// For work that must give way to SLAC.
    pub(super) fn spawn_background(&mut self, name: &str, work: impl FnOnce() + Send + 'static) -> Outcome {
        self.spawn(name, || {
            priority::lower();
            work();
        })
    }

    pub(super) fn finish(self) {
        drop(self.running);
        let _ = self.all_ended.recv_timeout(FINISHING_TIME);
    }
}
