//! Results on stdout, and the log on stderr.

use std::fmt::Write as _;
use std::io::{self, Write};

use log::{Level, LevelFilter, Log, Metadata, Record};
use serde_json::Value;

use crate::failure::{Failure, Outcome};

/// Prints `result` as JSON, or as `text` words it.
pub(crate) fn print(json: bool, result: &Value, text: impl FnOnce(&Value) -> String) -> Outcome {
    let lines = if json { harmless(&result.to_string()) } else { text(result) };
    writeln!(io::stdout(), "{lines}").map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => Failure::OutputClosed,
        _ => Failure::Failed(format!("cannot write the result: {error}")),
    })
}

/// Escapes what would steer a terminal, start a line or reverse the text, in a way that JSON allows too.
pub(crate) fn harmless(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control()
            || matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
        {
            let _ = write!(shown, "\\u{:04x}", u32::from(character));
        } else {
            shown.push(character);
        }
    }
    shown
}

pub(crate) fn start_logging(verbose: bool) {
    if log::set_logger(&Stderr).is_ok() {
        log::set_max_level(if verbose { LevelFilter::Debug } else { LevelFilter::Info });
    }
}

struct Stderr;

impl Log for Stderr {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with("mash")
    }

    fn log(&self, record: &Record<'_>) {
        if self.enabled(record.metadata()) {
            let level = if record.level() == Level::Warn { "warning" } else { record.level().as_str() };
            let _ =
                writeln!(io::stderr(), "{}: {}", level.to_lowercase(), harmless(&record.args().to_string()));
        }
    }

    fn flush(&self) {}
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escaped_json_still_means_the_same() {
        let name = Value::from("é\u{1b}[2J\u{9b}\u{7f}\n\u{202e}");
        let shown = harmless(&name.to_string());
        assert_eq!(shown, r#""é\u001b[2J\u009b\u007f\n\u202e""#);
        assert_eq!(serde_json::from_str::<Value>(&shown).unwrap(), name);
    }
}
