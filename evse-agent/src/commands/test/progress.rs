//! A line for each case as it ends and, on a terminal, a bar that shows how far the run is.

use std::io::{self, IsTerminal, Write};

use testbench::{Outcome, Verdict, report};

const BAR_WIDTH: usize = 30;
const CLEAR_LINE: &str = "\r\x1b[K";

pub(super) struct Progress {
    total: usize,
    done: usize,
    failed: usize,
    has_bar: bool,
    has_lines: bool,
    has_colours: bool,
}

impl Progress {
    pub(super) fn new(total: usize, is_json: bool) -> Self {
        let has_colours =
            io::stdout().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|it| it.is_empty());
        let progress = Self {
            total,
            done: 0,
            failed: 0,
            has_bar: io::stderr().is_terminal(),
            has_lines: !is_json,
            has_colours,
        };
        progress.draw_bar();
        progress
    }

    /// Errors are ignored: the run goes on for its reports and its exit code.
    pub(super) fn show(&mut self, outcome: &Outcome) {
        self.done += 1;
        self.failed += usize::from(outcome.verdict == Verdict::Fail);
        self.clear_bar();
        if self.has_lines && outcome.verdict != Verdict::Skip {
            let mut lines = report::lines(outcome);
            if self.has_colours {
                let colour = match outcome.verdict {
                    Verdict::Pass => 32,
                    Verdict::Fail => 31,
                    _ => 33,
                };
                lines[0] = format!("\x1b[{colour}m{}\x1b[0m", lines[0]);
            }
            let _ = writeln!(io::stdout(), "{}", lines.join("\n"));
        }
        self.draw_bar();
    }

    fn draw_bar(&self) {
        if self.has_bar {
            let Self { total, done, failed, .. } = *self;
            let bar = "#".repeat(BAR_WIDTH * done / total.max(1));
            let _ = write!(io::stderr(), "[{bar:<BAR_WIDTH$}] {done} of {total} cases, {failed} failed");
        }
    }

    fn clear_bar(&self) {
        if self.has_bar {
            let _ = write!(io::stderr(), "{CLEAR_LINE}");
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.clear_bar();
    }
}
