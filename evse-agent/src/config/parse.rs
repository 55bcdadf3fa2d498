//! TOML text to settings, with errors that say where and what was probably meant.

use serde::de::DeserializeOwned;

/// How unlike a known word may be and still be suggested, on the Jaro-Winkler scale.
const LEAST_LIKENESS: f64 = 0.75;
/// So alike that a slip is likelier than a key of another section.
const SLIP_LIKENESS: f64 = 0.93;

pub(super) fn parse<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    toml::from_str(text).map_err(|error: toml::de::Error| {
        // The line itself is not quoted, since it might hold a secret.
        let message = explain(error.message().trim());
        match error.span() {
            Some(span) => format!(
                "line {}: {message}",
                1 + text.bytes().take(span.start).filter(|&byte| byte == b'\n').count()
            ),
            None => message,
        }
    })
}

/// Serde words it as "unknown field `x`, expected one of `a`, `b`".
fn explain(message: &str) -> String {
    let kind = match message {
        _ if message.starts_with("unknown field") => "key",
        _ if message.starts_with("unknown variant") => "value",
        _ => return in_toml_words(message),
    };
    let mut quoted = message.split('`').skip(1).step_by(2);
    let typed = quoted.next().unwrap_or_default();
    let known: Vec<&str> = quoted.collect();
    let likeness = |word: &&str| strsim::jaro_winkler(&typed.to_lowercase(), word);
    let nearest = known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    let is_slip = nearest.is_some_and(|word| likeness(word) >= SLIP_LIKENESS);
    if let Some(home) = home_of(typed).filter(|_| kind == "key" && !is_slip) {
        return format!("`{typed}` belongs {home}");
    }
    match nearest.filter(|word| likeness(word) >= LEAST_LIKENESS) {
        Some(word) => format!("unknown {kind} `{typed}`; did you mean `{word}`?"),
        None => format!("unknown {kind} `{typed}`; here you can write {}", known.join(", ")),
    }
}

/// Where the packaged file, which lists every key, has this one.
fn home_of(key: &str) -> Option<String> {
    let mut section = None;
    for line in include_str!("../../../packaging/config.toml").lines() {
        match line.trim_start_matches("# ") {
            header if header.starts_with('[') => section = Some(header),
            setting if setting.split_once(" = ").is_some_and(|(name, _)| name == key) => {
                return Some(
                    section.map_or("above the first section".into(), |header| format!("in {header}")),
                );
            }
            _ => {}
        }
    }
    None
}

/// Serde names Rust's types.
fn in_toml_words(message: &str) -> String {
    let Some((found, expected)) = message.rsplit_once(", expected ") else { return message.to_owned() };
    let expected = match expected {
        "i8" => "a whole number from -128 to 127",
        "u8" => "a whole number from 0 to 255",
        "u16" => "a whole number from 0 to 65535",
        "u32" | "u64" | "usize" => "a whole number, not negative",
        "f32" | "f64" => "a number",
        "a boolean" => "true or false, without quotes",
        "a sequence" if found.ends_with("map") => "a list; a connector's section is written [[connector]]",
        "a sequence" => "a list in square brackets",
        _ if expected.starts_with("struct ") => "a section in single square brackets",
        _ => expected,
    };
    format!("{found}, expected {expected}")
}
