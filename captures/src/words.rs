//! Numbers as they are written in sentences.

use std::fmt;
use std::time::Duration;

/// A duration, to the precision that matters at its size.
pub(crate) struct Span(pub(crate) Duration);

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let micros = u64::try_from(self.0.as_micros()).unwrap_or(u64::MAX / 2);
        let (tenths, unit) = match micros {
            0..9_950 => ((micros + 50) / 100, "ms"),
            9_950..1_999_500 => return f.pad(&format!("{} ms", (micros + 500) / 1000)),
            _ => (micros.saturating_add(50_000) / 100_000, "s"),
        };
        f.pad(&format!("{}.{} {unit}", tenths / 10, tenths % 10))
    }
}

/// A count and its noun, which takes an `s` in the plural.
pub(crate) struct Counted(pub(crate) u64, pub(crate) &'static str);

impl fmt::Display for Counted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}{}", self.0, self.1, if self.0 == 1 { "" } else { "s" })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_round_to_their_size() {
        let spans = [
            (40, "0.0 ms"),
            (449, "0.4 ms"),
            (9_960, "10 ms"),
            (1_200_000, "1200 ms"),
            (12_049_000, "12.0 s"),
        ];
        for (micros, text) in spans {
            assert_eq!(Span(Duration::from_micros(micros)).to_string(), text);
        }
    }
}
