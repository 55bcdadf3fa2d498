//! Text from outside, made fit for a terminal, a log or a line of JSON.

use std::borrow::Cow;
use std::fmt::Write;

/// Whether `character` could steer a terminal, start a line or reorder the text around it.
pub fn is_unprintable(character: char) -> bool {
    character.is_control()
        || matches!(
            character,
            '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}'
        )
}

/// Writes each [unprintable](is_unprintable) character as JSON does. A line of JSON keeps its meaning.
///
/// ```
/// assert_eq!(textfile::printable("Zoë\n\u{9b}2J\u{202e}"), r"Zoë\u000a\u009b2J\u202e");
/// ```
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unprintable) {
        return text.into();
    }
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if is_unprintable(character) {
            let _ = write!(shown, "\\u{:04x}", u32::from(character));
        } else {
            shown.push(character);
        }
    }
    shown.into()
}
