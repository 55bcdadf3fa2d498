//! TOML text to settings, with errors that say where and what was probably meant.

use serde::de::DeserializeOwned;

/// How unlike a known word may be and still be suggested, on the Jaro-Winkler scale.
const LEAST_LIKENESS: f64 = 0.75;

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
        _ => return message.to_owned(),
    };
    let mut quoted = message.split('`').skip(1).step_by(2);
    let typed = quoted.next().unwrap_or_default();
    let known: Vec<&str> = quoted.collect();
    let likeness = |word: &&str| strsim::jaro_winkler(&typed.to_lowercase(), word);
    let nearest = known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    match nearest.filter(|word| likeness(word) >= LEAST_LIKENESS) {
        Some(word) => format!("unknown {kind} `{typed}`; did you mean `{word}`?"),
        None => format!("unknown {kind} `{typed}`; here you can write {}", known.join(", ")),
    }
}
