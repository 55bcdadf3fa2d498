//! The demo's output: a story for people, or its events for programs.

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use crate::hub::Notice;
use crate::report::json_line;

const BEAT: Duration = Duration::from_millis(140);

#[derive(Clone, Copy)]
pub(super) enum Style {
    Plain,
    Strong,
    Faint,
    Good,
    /// What comes from the neighbour.
    Aside,
}

pub(super) struct Screen {
    json: bool,
    is_watched: bool,
    has_colour: bool,
    is_empty: bool,
}

impl Screen {
    pub(super) fn new(json: bool) -> Self {
        let is_watched = !json && io::stdout().is_terminal();
        let is_plain = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty())
            || std::env::var_os("TERM").is_some_and(|name| name == "dumb");
        Self { json, is_watched, has_colour: is_watched && !is_plain, is_empty: true }
    }

    /// Shown only with `--json`.
    pub(super) fn event(&mut self, notice: &Notice) -> io::Result<()> {
        if self.json { writeln!(io::stdout(), "{}", json_line(notice)) } else { Ok(()) }
    }

    /// Shown only without `--json`. It should fit in 80 columns.
    pub(super) fn line(&mut self, text: &str) -> io::Result<()> {
        self.is_empty = false;
        if self.json { Ok(()) } else { writeln!(io::stdout(), "{text}") }
    }

    pub(super) fn heading(&mut self, title: &str) -> io::Result<()> {
        if !self.is_empty {
            (0..2).for_each(|_| self.beat());
            self.line("")?;
        }
        self.line(&self.paint(Style::Strong, title))
    }

    /// Gives someone who is watching time to follow.
    pub(super) fn beat(&self) {
        if self.is_watched {
            std::thread::sleep(BEAT);
        }
    }

    pub(super) fn paint(&self, style: Style, text: &str) -> String {
        let code = match style {
            Style::Strong if self.has_colour => 1,
            Style::Faint if self.has_colour => 2,
            Style::Good if self.has_colour => 32,
            Style::Aside if self.has_colour => 33,
            _ => return text.into(),
        };
        format!("\x1b[{code}m{text}\x1b[0m")
    }
}
