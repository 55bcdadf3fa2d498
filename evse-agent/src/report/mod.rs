//! Events and status as people and programs read them.

mod event;
mod status;

pub(crate) use event::{dropped_notice, json_line, text_line, text_line_from_json};
#[cfg(feature = "http")]
pub(crate) use status::connector_facts;
pub(crate) use status::{status_json, status_text};

use std::borrow::Cow;

/// Escapes what could move a terminal's cursor, reorder its text or forge a line in a log.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    let unsafe_to_show =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(unsafe_to_show) {
        return text.into();
    }
    let mut shown = String::new();
    for c in text.chars() {
        if unsafe_to_show(c) { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown.into()
}

/// The mean to a hundredth of a decibel, which prints without binary noise.
pub(crate) fn mean_db(attenuation: &slac::Attenuation) -> f64 {
    (f64::from(attenuation.mean_db()) * 100.0).round() / 100.0
}

#[cfg(test)]
mod tests {
    #[test]
    fn outside_text_cannot_start_a_line_or_an_escape_sequence() {
        assert_eq!(super::printable("Zoë\n\x1b[2J\u{202e}"), "Zoë\\n\\u{1b}[2J\\u{202e}");
    }
}
