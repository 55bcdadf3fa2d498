//! Numbers as they are written in sentences.

use std::fmt;
use std::time::Duration;

/// A duration, to the precision that matters at its size.
pub(crate) struct Span(pub(crate) Duration);

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let micros = u64::try_from(self.0.as_micros()).unwrap_or(u64::MAX / 2);
        let mut text = Digits::default();
        match micros {
            0..9_950 => text.put(b" ms").tenths((micros + 50) / 100),
            9_950..1_999_500 => text.put(b" ms").number((micros + 500) / 1000),
            _ => text.put(b" s").tenths(micros.saturating_add(50_000) / 100_000),
        };
        f.pad(str::from_utf8(&text.bytes[text.bytes.len() - text.length..]).map_err(|_| fmt::Error)?)
    }
}

/// Text that is written from its end, without the allocation that a long report would feel.
#[derive(Default)]
struct Digits {
    bytes: [u8; 24],
    length: usize,
}

impl Digits {
    fn put(&mut self, text: &[u8]) -> &mut Self {
        let end = self.bytes.len() - self.length;
        self.bytes[end - text.len()..end].copy_from_slice(text);
        self.length += text.len();
        self
    }

    fn number(&mut self, value: u64) -> &mut Self {
        self.put(&[b'0' + (value % 10) as u8]);
        if value < 10 { self } else { self.number(value / 10) }
    }

    fn tenths(&mut self, tenths: u64) -> &mut Self {
        self.number(tenths % 10).put(b".").number(tenths / 10)
    }
}

/// An address as its own `Display` writes it, but faster.
pub(crate) struct Mac(pub(crate) mme::MacAddr);

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = [b':'; 17];
        for (octet, place) in self.0.octets().into_iter().zip(text.chunks_mut(3)) {
            hex::encode_to_slice([octet], &mut place[..2]).map_err(|_| fmt::Error)?;
        }
        f.write_str(str::from_utf8(&text).map_err(|_| fmt::Error)?)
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
