//! The report on standard output, and the progress on standard error.

use std::cell::RefCell;
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::{Duration, Instant};

const BUFFER_BYTES: usize = 64 * 1024;
const ON_A_TERMINAL: Duration = Duration::from_millis(100);
const IN_A_LOG: Duration = Duration::from_secs(2);

/// Keeps its first error until the end: after `| head`, a page or a check is still wanted whole.
pub(crate) struct Output(RefCell<io::Result<BufWriter<StdoutLock<'static>>>>);

impl Output {
    pub(super) fn new() -> Self {
        Self(RefCell::new(Ok(BufWriter::with_capacity(BUFFER_BYTES, io::stdout().lock()))))
    }

    pub(super) fn has_failed(&self) -> bool {
        self.0.borrow().is_err()
    }

    pub(super) fn finish(self) -> io::Result<()> {
        self.0.into_inner()?.flush()
    }

    #[inline]
    fn attempt(&self, write: impl FnOnce(&mut BufWriter<StdoutLock<'static>>) -> io::Result<()>) {
        let mut state = self.0.borrow_mut();
        if let Ok(stdout) = &mut *state
            && let Err(error) = write(stdout)
        {
            *state = Err(error);
        }
    }
}

impl Write for &Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.attempt(|stdout| stdout.write_all(bytes));
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.attempt(Write::flush);
        Ok(())
    }
}

/// Says how many files have been read. The default says nothing.
#[derive(Default)]
pub(super) struct Progress {
    paths: Vec<PathBuf>,
    done: u64,
    /// Counted only when it is first shown.
    total: Option<u64>,
    next: Option<Instant>,
    /// Whether it has a line to itself that it writes over.
    is_in_place: bool,
    is_shown: bool,
}

impl Progress {
    pub(super) fn new(paths: &[PathBuf]) -> Self {
        // A report that scrolls by on the same terminal would tear that line.
        let is_in_place = io::stderr().is_terminal() && !io::stdout().is_terminal();
        let next = Instant::now() + if is_in_place { Duration::ZERO } else { IN_A_LOG };
        Self { paths: paths.to_vec(), next: Some(next), is_in_place, ..Self::default() }
    }

    /// Another file begins.
    pub(super) fn advance(&mut self) {
        self.done += 1;
        if self.next.is_none_or(|next| Instant::now() < next) {
            return;
        }
        let total = *self.total.get_or_insert_with(|| count_files(&self.paths));
        let line = format!("reading file {} of {total}", self.done);
        if self.is_in_place {
            // There is nowhere left to report that stderr is broken.
            let _ = write!(io::stderr(), "\r{line}");
            self.is_shown = true;
        } else {
            log::info!("{line}");
        }
        self.next = Some(Instant::now() + if self.is_in_place { ON_A_TERMINAL } else { IN_A_LOG });
    }

    /// Makes way for a log line.
    pub(super) fn clear(&mut self) {
        if std::mem::take(&mut self.is_shown) {
            let _ = write!(io::stderr(), "\r\x1b[K");
        }
    }
}

fn count_files(paths: &[PathBuf]) -> u64 {
    let mut count = 0;
    for path in paths {
        let _: ControlFlow<()> = super::folders::each_file(path, &mut |_, _| {
            count += 1;
            ControlFlow::Continue(())
        });
    }
    count
}
